"""Where the state of loops lives: in shared arrays, in snapshots and as bytes."""
