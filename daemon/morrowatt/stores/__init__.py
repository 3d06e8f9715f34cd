"""Time-series storage behind one small protocol."""
