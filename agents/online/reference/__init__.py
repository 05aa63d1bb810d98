"""Hand-made online rules, the best schedule in hindsight and the bound, one to a file."""
