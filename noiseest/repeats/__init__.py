"""Temporal noise, from the differences between exposures of one scene.

`reading` yields the exposures of some files, and `recording` is the entry point that takes them. Each plane's `series`
pairs frames of like brightness. `pairs` turns each pair into a residual, free of a shift, of `drift` and of `motion`.
`measure` has `residuals` make a noise field of those, and adds what only repeats can tell: the fixed `pattern`,
a `ladder`'s read noise and its `datasheet`. Only `intervals` widens the interval of that field.
"""
