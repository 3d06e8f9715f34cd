"""Renders results as terminal tables, HTML and pictures. It reads and fits nothing."""
