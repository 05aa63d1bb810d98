"""The reader of tables, which hold users, traces or sites, in any format."""
