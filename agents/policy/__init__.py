"""The one `Policy` interface, and the one function that builds it from what a user gives."""
