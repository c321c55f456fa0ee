"""A small neural NARX."""
