"""Removing noise that has been measured, and nothing else. `tile` has the steps, and `denoise` the way to them."""
