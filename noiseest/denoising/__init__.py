"""Removing noise that has been measured, and nothing else.

`denoise` splits an image into groups of planes and those into tiles, and `tile` has the steps for each.
Throughout, the *level* is the noise's local standard deviation, or its Student-t scale if it has no variance.
A *pattern* is one basis function of a block's discrete cosine transform.
"""
