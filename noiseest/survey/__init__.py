"""What the pixels are, found once and ahead of every method."""
