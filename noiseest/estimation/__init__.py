"""From planes of pixels to a noise estimate."""
