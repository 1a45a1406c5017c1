"""Stabilising a whole image, and the way back."""

import numpy as np

from noiseest.denoising.canvas import Canvas
from noiseest.profile.stabiliser import stabiliser_of


def stabilize_canvas(canvas: Canvas, inverse: bool) -> None:
    for plane in canvas.planes():
        if noise := canvas.noise_of(plane):
            stabiliser = stabiliser_of(noise)
            values = np.where(True if plane.usable is None else plane.usable, plane.pixels, 0).astype(float)
            values = stabiliser.inverse(values) if inverse else stabiliser.forward(values)
            canvas.write(plane, np.s_[:, :], values, relative=False)
