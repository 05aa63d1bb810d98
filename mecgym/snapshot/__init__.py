"""The snapshot problem: all users are there at once, and share one cloudlet."""
