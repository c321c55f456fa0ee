"""What is wrong with a loop's sensor, valve or controller. Each fault is found once, here."""
