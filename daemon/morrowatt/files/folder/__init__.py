"""A folder as a source: each file is parsed once, and its points go into the copy of history."""
