"""What stays the same between images of one instrument, and what can be done with it."""
