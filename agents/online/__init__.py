"""The online problem's policies. `problem.py` describes the problem to the shared code."""
