"""State-space models: from measured states, and by a Kalman filter."""
