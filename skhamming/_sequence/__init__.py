"""What the sequence models share."""
