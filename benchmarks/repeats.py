"""Measure `noiseest repeats` on real series, and on many volumes.

Each FOLDER has a truth.json that maps a name to its `temporal_std` or `std`, and to its files under `repeats`.
Without that key, the series is NAME_repeats.tif if there is one.
"""

import json
import sys
import tempfile
from pathlib import Path

import click
import numpy as np
import tifffile
from _tables import print_table
from speed import cells, cost

from noiseest import estimate_repeats


def real_row(folder: Path) -> list[object]:
    errors = []
    for name, case in json.loads((folder / "truth.json").read_text()).items():
        files = [folder / file for file in case.get("repeats", [f"{name}_repeats.tif"])]
        if files[0].exists():
            errors.append(100 * abs(estimate_repeats(files).std / case.get("temporal_std", case["std"]) - 1))
    return [folder.name, len(errors), *(f"{error:.1f}" for error in np.percentile(errors, [50, 75, 100]))]


def volumes(path: Path, count: int) -> str:
    """Write a series of a ball in air, 96x96x60, a volume at a time."""
    z, y, x = np.mgrid[-1:1:60j, -1:1:96j, -1:1:96j]
    ball, rng = 200 + 800 * (x * x + y * y + z * z < 0.8), np.random.default_rng(0)
    pages = (page for _ in range(count) for page in rng.normal(ball, 12).round().astype(np.uint16))
    tifffile.imwrite(
        path, pages, shape=(count, *ball.shape), dtype="uint16", imagej=True, metadata={"axes": "TZYX"}
    )
    return str(path)


@click.command(help=__doc__)
@click.argument("folders", nargs=-1, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--cost/--no-cost", "timed", default=True, help="Time the series of volumes, which takes minutes."
)
def main(folders: tuple[Path, ...], timed: bool) -> None:
    if folders:
        header = ["folder", "series", "median", "75th percentile", "worst"]
        print_table("Real series, error of std in percent", header, map(real_row, folders))
    if not timed:
        return
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "noiseest", "repeats", "-q"]
        long, short = cost(1, *([*command, volumes(Path(scratch, f"{n}.tif"), n)] for n in (200, 20)))
    row = [cells(*long), cells(*short), *(f"{ratio:.2f}" for ratio in long / short)]
    print_table("Volumes of 96x96x60", ["200 volumes", "20 volumes", "time ratio", "memory ratio"], [row])


if __name__ == "__main__":
    main()
