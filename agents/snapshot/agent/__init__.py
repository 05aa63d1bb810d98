"""The snapshot's learning agent: its features, network, warm start and search."""
