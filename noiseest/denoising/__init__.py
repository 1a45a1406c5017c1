"""Removing noise that has been measured: stabilise it, shrink overlapping DCT blocks by its spectrum, and go back."""
