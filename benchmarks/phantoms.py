"""Compare the noise power spectrum of CT phantoms with pylinac's. Each IMAGE shows uniform material alone."""

from pathlib import Path

import click
import imageio.v3 as iio
import numpy as np
from _tables import print_table
from numpy.lib.stride_tricks import sliding_window_view
from pylinac.core import nps

from noiseest import estimate

# pylinac averages the periodograms of squares of this side, which overlap by half.
SIDE = 64


def mean_frequency(spectrum: np.ndarray) -> float:
    """Return it in cycles per pixel, for a spectrum with the zero frequency in its middle."""
    radial = nps.noise_power_spectrum_1d(spectrum)
    return float(np.average(np.arange(len(radial)) / SIDE, weights=radial))


@click.command(help=__doc__)
@click.argument(
    "images", metavar="IMAGE...", nargs=-1, required=True, type=click.Path(exists=True, path_type=Path)
)
def main(images: tuple[Path, ...]) -> None:
    rows = []
    for path in images:
        pixels = iio.imread(path).astype(float)
        squares = sliding_window_view(pixels, (SIDE, SIDE))[:: SIDE // 2, :: SIDE // 2].reshape(
            -1, SIDE, SIDE
        )
        theirs = mean_frequency(nps.noise_power_spectrum_2d(1.0, list(squares)))
        ours = mean_frequency(np.fft.fftshift(estimate(path).noise_spectrum((SIDE, SIDE))))
        rows.append([path.stem, f"{ours:.4f}", f"{theirs:.4f}", f"{100 * (ours / theirs - 1):+.1f} %"])
    print_table("Mean frequency in cycles per pixel", ["phantom", "noiseest", "pylinac", "difference"], rows)


if __name__ == "__main__":
    main()
