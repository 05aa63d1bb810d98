"""The online reference policies that decide from the past alone, one to a file."""
