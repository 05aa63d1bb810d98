"""Training an agent with MaskablePPO. A problem is known only through its record."""
