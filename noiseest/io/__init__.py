"""Reading images, and writing images and records."""
