"""The tools for per-sample code: compiling it, caching it, calling it and laying out its state."""
