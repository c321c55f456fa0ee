"""What the library, the API and the client return."""
