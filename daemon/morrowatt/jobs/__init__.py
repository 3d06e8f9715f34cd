"""What a worker does: plain functions of their arguments and the store."""
