"""A simulated plant for `loopid demo`."""
