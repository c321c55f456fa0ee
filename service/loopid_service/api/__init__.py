"""HTTP and WebSocket. A route parses, calls one thing and returns."""
