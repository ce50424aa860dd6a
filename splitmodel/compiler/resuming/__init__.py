"""What one solve of a Problem hands on to the next."""
