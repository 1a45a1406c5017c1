"""What can still be measured after denoising: the flux of stars, and a diffusion series beside DIPY's mppca."""

import warnings

import click
import numpy as np
from _tables import print_table
from dipy.core.gradients import gradient_table
from dipy.denoise.localpca import mppca
from dipy.reconst.dti import TensorModel
from scipy import ndimage

from noiseest import denoise

SIDE, SPACING, SKY = 384, 32, 200.0
VOLUME, B_VALUES = (12, 56, 56), np.repeat([0, 1000, 2500], [4, 28, 28])


def flux_kept(ratio: float, width: float, rng: np.random.Generator) -> float:
    """Return the percentage that an aperture of 2.5 widths still finds, of stars with this signal-to-noise ratio."""
    y, x = np.mgrid[:SIDE, :SIDE]
    grid = np.mgrid[SPACING // 2 : SIDE : SPACING, SPACING // 2 : SIDE : SPACING].reshape(2, -1).T
    centres = grid + rng.uniform(-6, 6, grid.shape)
    distance = np.min([np.hypot(y - row, x - column) for row, column in centres], axis=0)
    stars = np.exp(-np.square(distance / width) / 2) * ratio * np.sqrt(SKY / np.pi) / width
    noisy, aperture = rng.poisson(SKY + stars), distance < 2.5 * width
    return 100 * np.sum(denoise(noisy)[aperture] - SKY) / np.sum(noisy[aperture] - SKY)


def diffusion_phantom(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the signal of fluid, grey matter and curved fibres in air, the gradients, and where the tissue is."""

    def smooth(width: float) -> np.ndarray:
        field = ndimage.gaussian_filter(rng.normal(size=VOLUME), width)
        return field / field.std()

    _, y, x = np.indices(VOLUME) / VOLUME[1] - 0.5
    inside, kind = np.hypot(y, x) < 0.45, np.digitize(smooth(3), [-1.1, 0])
    fluid, grey, white = (ndimage.gaussian_filter(1.0 * inside * (kind == one), 0.5) for one in range(3))
    fibres, gradients = np.array([smooth(5) for _ in range(3)]), rng.normal(size=(len(B_VALUES), 3))
    gradients /= np.linalg.norm(gradients, axis=1, keepdims=True)
    along = np.tensordot(gradients, fibres / np.linalg.norm(fibres, axis=0), 1) ** 2
    b = B_VALUES[:, None, None, None] / 1000
    signal = (
        1.3 * fluid * np.exp(-3 * b)
        + grey * np.exp(-0.8 * b)
        + 0.8 * white * np.exp(-b * (0.3 + 1.4 * along))
    )
    return signal, gradients, ndimage.binary_erosion(inside, np.ones((1, 3, 3)))


def diffusion_rows(ratio: float, rng: np.random.Generator) -> list[list[object]]:
    signal, gradients, tissue = diffusion_phantom(rng)
    signal *= ratio
    noisy = np.hypot(rng.normal(signal), rng.normal(size=signal.shape))
    low = B_VALUES <= 1000
    model = TensorModel(gradient_table(B_VALUES[low], bvecs=gradients[low]))

    def errors(series: np.ndarray) -> list[str]:
        differences = [(series - signal)[b == B_VALUES][:, tissue] for b in np.unique(B_VALUES)]
        anisotropy = np.subtract(*(model.fit(one[low][:, tissue].T).fa for one in (series, signal)))
        return [f"{np.sqrt(np.mean(np.square(one))):.3f}" for one in (*differences, anisotropy)]

    results = {
        "none": noisy,
        "`mppca`": np.moveaxis(mppca(np.moveaxis(noisy, 0, -1)), -1, 0),
        "noiseest": denoise(noisy, axes="TZYX"),
        "noiseest, `--coils 1`": denoise(noisy, axes="TZYX", coils=1),
    }
    return [[f"{ratio:g}", name, *errors(series)] for name, series in results.items()]


@click.command(help=__doc__)
@click.option("--seed", default=0, show_default=True)
def main(seed: int) -> None:
    rng, ratios = np.random.default_rng(seed), (3, 5, 7, 10, 15, 20, 50)
    warnings.simplefilter("ignore")
    rows = (
        [width, *(f"{flux_kept(ratio, width, rng):.0f}" for ratio in ratios)] for width in (0.7, 1.5, 3.0)
    )
    print_table("Flux kept in percent, by signal-to-noise ratio", ["width", *map(str, ratios)], rows)
    header = ["SNR", "denoiser", *(f"b = {b}" for b in np.unique(B_VALUES)), "anisotropy"]
    rows = (row for ratio in (15, 30) for row in diffusion_rows(ratio, rng))
    print_table("Root mean square error, in units of the noise", header, rows)


if __name__ == "__main__":
    main()
