"""The snapshot's policies. `problem.py` lists them for the shared code."""
