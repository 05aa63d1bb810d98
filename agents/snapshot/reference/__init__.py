"""The paper's algorithms, two heuristics and the true optimum, one to a file."""
