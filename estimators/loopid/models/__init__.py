"""Model kinds: how each builds its regressor and what its θ means."""
