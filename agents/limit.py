"""The search's default limit, apart from the search so that `--help` need not load numba."""

DEFAULT_LIMIT = 100_000_000
"""Units of work, each of a few nanoseconds. A limit on work, unlike one on time, repeats."""
