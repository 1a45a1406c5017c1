"""Compare `sensor` with the emva1288 package, on the same frames of that package's simulated camera."""

import logging
from collections.abc import Iterator

import click
import numpy as np
from _tables import print_table
from emva1288.camera import Camera
from emva1288.process import Results1288

from noiseest import estimate_repeats

SIDE, STACK = 256, 32
# Bits, gain in levels per electron, dark variance in squared electrons, DSNU in electrons, PRNU, and the share by
# which the response falls short of a line at full scale.
CAMERAS = [
    (8, 0.1, 100, 5, 0.01, 0.04),
    (10, 0.1, 100, 3, 0.005, 0.02),
    (12, 0.25, 36, 2, 0.01, 0.03),
    (12, 1.0, 9, 1, 0.02, 0.02),
    (16, 2.0, 4, 1, 0.007, 0.04),
]
FIGURES = (
    "gain",
    "read_noise",
    "dsnu",
    "prnu",
    "saturation_capacity",
    "snr_max",
    "dynamic_range",
    "linearity_error",
)
# The package calls this function, which NumPy 2 no longer has.
vars(np).setdefault("asfarray", lambda values: np.asarray(values, float))


def their_figures(
    camera: Camera, shares: np.ndarray, pairs: np.ndarray, stacks: list[np.ndarray]
) -> list[float]:
    """The package takes the means and variances of the standard, which are worked out here."""
    means, variances = pairs.mean(axis=(1, 2, 3)), np.var(pairs[:, 0] - pairs[:, 1], axis=(1, 2)) / 2
    count = len(shares)
    temporal = {
        "texp": np.full(count, camera.exposure),
        "u_p": shares,  # any unit of light will do, since the quantum efficiency cancels
        "u_y": means,
        "s2_y": variances,
        "u_ydark": np.full(count, means[0]),
        "s2_ydark": np.full(count, variances[0]),
    }
    spatial = {}
    for suffix, stack in zip(("_dark", ""), stacks, strict=True):
        mean = stack.mean(axis=0)
        own = {"L": len(stack), "avg_mean": mean.mean(), "avg_var": mean.var(ddof=1)}
        spatial |= {key + suffix: value for key, value in own.items()}
        spatial["var_mean" + suffix] = stack.var(axis=0, ddof=1).mean()
    results = Results1288({"temporal": temporal, "spatial": spatial}, loglevel=logging.ERROR)
    return [
        *(results.K, results.sigma_d, results.DSNU1288, results.PRNU1288 / 100),
        *(results.u_e_sat, results.SNR_max, results.DR, max(-results.LE_min, results.LE_max) / 100),
    ]


def compared(steps: int) -> Iterator[list[str]]:
    for seed, (bits, gain, dark_variance, dsnu, prnu, bend) in enumerate(CAMERAS):
        rng = np.random.default_rng(seed)
        patterns = {"prnu": rng.normal(1, prnu, (SIDE, SIDE)), "dsnu": rng.normal(0, dsnu, (SIDE, SIDE))}
        options = {
            "bit_depth": bits,
            "K": gain,
            "K_min": gain,
            "sigma2_dark_0": dark_variance,
            "dark_signal_0": 80,
        }
        camera = Camera(width=SIDE, height=SIDE, seed=seed, **options, **patterns)
        full = camera.get_radiance_for(min(camera.img_max, gain * 15_000))  # the simulator's full well
        shares = np.linspace(0, 1.2, steps)
        pairs = np.array(
            [[camera.grab(one * (1 - bend * one) * full) for _ in "ab"] for one in shares], float
        )
        stacks = [np.array([camera.grab(share * full) for _ in range(STACK)], float) for share in (0, 0.5)]
        theirs = their_figures(camera, shares, pairs, stacks)
        frames = [*pairs.reshape(-1, SIDE, SIDE), *stacks[0], *stacks[1]]
        channel = estimate_repeats(frame.astype(np.uint16) for frame in frames).channels[0]
        ours = [channel.curve.gain, *(getattr(channel.sensor, key) for key in FIGURES[1:])]
        differences = (
            f"{100 * (own / other - 1):+.1f}" if own else "none"
            for own, other in zip(ours, theirs, strict=True)
        )
        yield [f"{bits} bits, gain {gain:g}", *differences]


@click.command(help=__doc__)
@click.option("--steps", default=50, show_default=True, help="Of each ladder.")
def main(steps: int) -> None:
    print_table("Our figure less the package's, in percent of it", ["camera", *FIGURES], compared(steps))


if __name__ == "__main__":
    main()
