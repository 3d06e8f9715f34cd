"""Looks into a database for meters and weather, and drafts settings for them."""
