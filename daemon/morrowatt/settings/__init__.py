"""The settings: their shape, and how they are read."""
