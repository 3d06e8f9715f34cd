"""Everything that touches the world. Private: the Python API is `forecasters`."""
