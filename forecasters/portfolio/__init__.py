"""Many loads together: who counts in a total, their sum, and what a new one borrows from others."""
