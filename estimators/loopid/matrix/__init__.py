"""A unit's gain matrix: a view of the process models of loops that share their inputs."""
