"""Estimators that update θ and P at every sample, whatever the model."""
