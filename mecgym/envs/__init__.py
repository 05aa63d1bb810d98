"""What the envs of both problems share: Gymnasium's protocol, and where instances come from."""
