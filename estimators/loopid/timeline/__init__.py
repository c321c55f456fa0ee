"""What a loop was doing at each time, and the habits of its signals. It is said once, here."""
