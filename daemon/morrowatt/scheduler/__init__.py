"""Decides what is due and sees it through: publishing, challengers, scores and retries."""
