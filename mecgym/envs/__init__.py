"""The base classes of all envs, and the registry of problems. Nothing here knows a problem."""
