"""Models that are a sum of products: regression, NARX, NARMAX, Volterra and local models."""
