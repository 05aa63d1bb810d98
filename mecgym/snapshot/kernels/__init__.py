"""The snapshot's rules, written once and compiled with numba.

The single env, the vector env and the solvers all call these. They check nothing: input is
validated before it gets here.
"""
