"""A noise field from residuals: planes whose scene has been cancelled with other planes.

`sums` adds them up a plane at a time, and keeps a bounded `sample`. `field` then takes the `level` from the blocks'
variances, the `transfer` curve from classes of intensity, and the `tail` and the spectrum from the sample.
"""
