"""The online problem: jobs keep arriving at one or several cloudlets."""
