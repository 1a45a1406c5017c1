"""What stays the same between images of one instrument, and what can be done with it.

Throughout, the *level* is the noise's standard deviation, or its Student-t scale if it has no variance.
"""
