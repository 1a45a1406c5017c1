"""The noise of planes that resemble one another, such as frames, slices or bands.

`runs` lines the planes up. `tiles` samples a `window` of them, `cancel` takes the scene out of each tile with the other
planes' help, and `features` describes what is left. From that the `network` gives each tile's variance. `reading`
makes a noise field of those, with the tails and the spectrum of the `residuals`. Two measurements need no network: the
plain differences of a `still` scene, and the power of `ripples`. `measure` leads a run through all of this.
"""
