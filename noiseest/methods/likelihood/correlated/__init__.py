"""Correlated noise. No band is free of it, so the flat blocks are found by their energy and their shape.

Even noise has a floor of energy that texture only adds to, and is read from the blocks on that floor.
Noise that a camera has processed is uneven: its calmest blocks are calmer than the rest. It is read from
all blocks whose spectrum has the shape of noise.
"""
