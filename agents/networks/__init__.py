"""What the agents of both problems share: the size of a network, and how one is stored."""
