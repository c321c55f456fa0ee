"""How well a model fits, and the named reasons to doubt it."""
