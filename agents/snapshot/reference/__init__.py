"""The snapshot's reference policies: the paper's algorithms, two heuristics and the optimum."""
