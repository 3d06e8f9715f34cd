"""The sites that are forecast tonight, as resolved from the settings and the store."""
