"""The online agent: it chooses among a few candidates that it works out from the observation."""
