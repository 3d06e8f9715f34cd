"""Which cells of a table are the load and the weather, and in what unit."""
