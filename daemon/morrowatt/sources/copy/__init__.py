"""The copy of history: day blocks in the store, over which the source wins where it answers."""
