"""The estimators, one to a file. Each decides how the past is let go."""
