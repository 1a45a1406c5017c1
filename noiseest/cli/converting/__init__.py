"""The commands that make an image from an image: `add-noise`, `denoise` and `stabilize`."""
