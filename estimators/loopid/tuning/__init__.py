"""From a process model to controller settings, and to other tools."""
