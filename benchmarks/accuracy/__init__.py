"""Simulated plant records with a known model, and a score of what loopid finds in them."""
