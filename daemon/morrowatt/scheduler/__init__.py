"""What is due, and read -> forecast -> publish -> score."""
