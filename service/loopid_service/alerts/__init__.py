"""The alerts of all loops: listing and acknowledging them, silence, and the webhook."""
