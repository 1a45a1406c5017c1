"""The first reading of every image, by a small network that was trained on simulated instruments."""
