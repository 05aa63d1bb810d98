"""The learning agent. This is the only part of mecgym that loads torch."""
