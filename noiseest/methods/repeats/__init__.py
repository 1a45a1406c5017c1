"""Temporal noise, from the differences between exposures of one scene.

`series` sorts the frames by exposure, and `exposure` sums up the `pairs` of each, which are freed of a `shift`,
of `drift` and of `motion`. `measure` turns the sums into a noise field: the `grids` of variances give its `level`,
classes of intensity its `transfer` curve, and the mean frame the fixed `pattern`. The `tail` and the spectrum
come from a bounded `sample` of the `differences`.
"""
