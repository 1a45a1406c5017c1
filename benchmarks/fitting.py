"""Rerun the paper's tables of iterations and time, draw its convergence plot, and race SciPy."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import click
import numpy as np
from _tables import print_table
from matplotlib.figure import Figure
from scipy import stats

from noiseest import StudentTFit, fit_student_t, sample_student_t
from noiseest.detection.kendall import as_codes, kendall

NUS = (1, 2, 5, 10, 100)
# Mean iterations in Hasannasab, Hertrich, Laus and Steidl. Their first table repeats the first four
# rows for several scatter matrices, which the affine-invariant stopping rule here cannot tell apart.
PUBLISHED = {
    ("em", "none"): (62.24, 46.20, 50.14, 122.45, 530.72),
    ("aem", "none"): (23.39, 26.46, 49.60, 117.21, 527.77),
    ("mmf", "none"): (22.13, 21.51, 25.12, 38.17, 53.98),
    ("gmmf", "none"): (20.56, 17.79, 12.06, 14.35, 10.86),
    ("ecme", "none"): (60.81, 40.73, 29.07, 22.12, 12.81),
    ("em", "daarem"): (22.09, 22.26, 20.39, 24.72, 28.09),
    ("aem", "daarem"): (15.52, 14.90, 15.35, 17.84, 20.07),
    ("mmf", "daarem"): (15.16, 14.02, 13.12, 14.99, 66.86),
    ("gmmf", "daarem"): (14.11, 12.81, 9.61, 9.84, 10.15),
    ("ecme", "daarem"): (22.69, 19.15, 17.06, 16.89, 12.35),
    ("em", "squarem"): (26.36, 21.77, 21.43, 46.01, 111.24),
    ("aem", "squarem"): (15.32, 14.86, 22.87, 43.57, 38.56),
    ("mmf", "squarem"): (15.47, 14.05, 14.18, 18.40, 22.41),
    ("gmmf", "squarem"): (13.30, 11.99, 9.02, 8.90, 8.28),
    ("ecme", "squarem"): (24.25, 19.20, 18.48, 17.98, 13.41),
}


def paper_fit(nu: float, seed: int, algorithm: str, acceleration: str = "none") -> StudentTFit:
    samples = sample_student_t(1000, nu, [0, 0], 0.1 * np.eye(2), rng=seed)
    return fit_student_t(samples, algorithm=algorithm, accelerate=acceleration, tol=1e-5, root_tol=1e-5)


def seconds(call: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        call()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def paper_tables(draws: int) -> Iterator[list[str]]:
    for method, published in PUBLISHED.items():
        row = [" + ".join(method).removesuffix(" + none")]
        for nu, count in zip(NUS, published, strict=True):
            start = time.perf_counter()
            mean = np.mean([paper_fit(nu, seed, *method).iterations for seed in range(draws)])
            row.append(f"{mean:.1f} ({count:.1f}), {1000 * (time.perf_counter() - start) / draws:.0f} ms")
        yield row


def convergence_plot(path: Path) -> None:
    figure = Figure(figsize=(9, 5.2), layout="constrained")
    for axes, nu in zip(figure.subplots(2, 3).flat, (*NUS, 200), strict=True):
        # The first seed whose sample is not simply Gaussian, where there is nothing to iterate.
        seed = next(seed for seed in range(100) if paper_fit(nu, seed, "gmmf").iterations)
        for algorithm, style in zip(("em", "aem", "mmf", "gmmf"), ("-", "--", "-.", ":"), strict=True):
            history = paper_fit(nu, seed, algorithm).objective
            axes.semilogx(np.arange(1, len(history) + 1), history, style, label=algorithm)
        axes.set(title=rf"$\nu$ = {nu}", xlabel="iteration + 1", ylabel="objective L")
    figure.axes[0].legend()
    figure.savefig(path, dpi=110)


def race(sizes: list[tuple[int, int]]) -> Iterator[list[object]]:
    for n, repeats in sizes:
        for nu in (1, 5, 30):
            x = sample_student_t(n, nu, 3.0, 4.0, rng=0)
            ours, theirs = seconds(partial(fit_student_t, x), 5), seconds(partial(stats.t.fit, x), repeats)
            yield [n, nu, f"{1000 * ours:.1f}", f"{1000 * theirs:.0f}", f"{theirs / ours:.0f}"]


def race_kendall() -> Iterator[list[object]]:
    for side in (8, 16, 64):
        x, y = np.random.default_rng(0).normal(size=(2, 2**18 // side**2, side**2 // 2))
        ours = seconds(lambda x=x, y=y: kendall(as_codes(x), as_codes(y)), 3)
        theirs = seconds(lambda x=x, y=y: list(map(stats.kendalltau, x, y)), 1)
        yield [side, f"{1000 * ours:.1f}", f"{1000 * theirs:.0f}"]


@click.command(help=__doc__)
@click.option("--draws", default=50, show_default=True, help="Samples per cell of the tables.")
@click.option("--plot", type=Path, default="convergence.png", show_default=True)
def main(draws: int, plot: Path) -> None:
    header = ["algorithm", *(f"nu = {nu}" for nu in NUS)]
    print_table("Mean iterations (published), and time per fit", header, paper_tables(draws))
    convergence_plot(plot)
    header = ["samples", "nu", "noiseest, ms", "scipy.stats.t.fit, ms", "ratio"]
    print_table("Default settings, one dimension", header, race([(4096, 5), (1_000_000, 1)]))
    header = ["block side", "noiseest, ms", "scipy.stats.kendalltau, ms"]
    print_table("One Kendall test on every block of a 512x512 float image", header, race_kendall())


if __name__ == "__main__":
    main()
