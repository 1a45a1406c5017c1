"""The noise of planes that resemble one another, such as frames, slices or bands.

`tiles` cuts a sample of each plane into DCT coefficients, after `tracking` has undone any drift. `cancel` predicts
each plane from the others, and leaves its noise. `copies` finds the planes that have no noise of their own, and
`sharing` how far apart the rest must lie to share none. `trends` finds a mean or a trend that was subtracted along the
stack. `reading` has the methods for one image read what is left, since some of the scene always is.
"""
