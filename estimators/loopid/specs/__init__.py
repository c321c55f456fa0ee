"""What a user can say about a loop. Every field is optional."""
