"""The online reference algorithms, the search in hindsight and the bound, one to a file."""
