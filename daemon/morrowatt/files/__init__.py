"""Reads load files as utilities, portals and spreadsheets write them."""
