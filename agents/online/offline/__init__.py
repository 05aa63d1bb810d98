"""What is computed knowing the whole stream: the search of `hindsight`, and the upper bound."""
