"""The process model: gain, lags and dead time by a prediction-error fit to retained history."""
