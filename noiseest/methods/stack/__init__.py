"""The noise of planes that resemble one another, such as frames, slices or bands.

`tiles` cuts a sample of each plane into DCT coefficients, after `tracking` has undone any drift. `cancel` predicts
each plane from the others, and leaves its noise. `sharing` finds how far apart planes must lie to have noise of their
own. `reading` has the methods for one image read what is left, since some of the scene always is.
"""
