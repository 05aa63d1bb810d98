"""What both problems share: channels, a job's local energy, power control and the CPU queue."""
