"""The online policies. `problem.py` lists them for the shared code."""
