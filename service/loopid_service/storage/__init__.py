"""Durable storage: a journal of entries, and checkpoints of loops."""
