"""Live sources of tags, and places to write results. `loopid connect` runs them."""
