"""Temporal noise, from the differences between exposures of one scene.

`series` pairs frames of like brightness. `pairs` turns each pair into a residual, free of a `shift`, of `drift` and
of `motion`. `measure` has `residuals` make a noise field of those, and adds what only repeats can tell:
the fixed `pattern`, a `ladder`'s read noise, and their `doubts`.
"""
