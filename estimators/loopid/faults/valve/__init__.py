"""Whether a valve sticks or has backlash, from a loop in automatic."""
