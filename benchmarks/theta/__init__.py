"""θ at every sample, on streams where it is known."""
