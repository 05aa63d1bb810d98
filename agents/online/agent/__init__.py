"""The online agent: it chooses among a few offers that it works out from the observation."""
