"""Changing the spec of a live loop, and taking back its latest samples."""
