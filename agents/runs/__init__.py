"""A training run on disk: its settings, its folder, its lock and its split of a user's set."""
