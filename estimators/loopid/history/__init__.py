"""The bounded memory of a loop: its recent and its informative samples."""
