"""Noise of known parameters, and a simulated camera."""
