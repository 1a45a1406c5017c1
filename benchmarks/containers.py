"""The memory that one plane of a 10 GB chunked array takes, from HDF5 and from Zarr.

Only the chunks around that plane are written. The others are never read, so they need no room on the disk.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from _tables import print_table

SHAPE, CHUNKS = (1200, 2048, 2048), (16, 256, 256)  # of 16-bit pixels
PLANE, SIGMA = 600, 5
LIMIT_MB = 300


def write(folder: Path) -> None:
    import h5py
    import numpy as np
    import zarr

    first = PLANE - PLANE % CHUNKS[0]
    rng = np.random.default_rng(0)
    slab = np.array([rng.normal(1000, SIGMA, SHAPE[1:]).round().astype("u2") for _ in range(CHUNKS[0])])
    with h5py.File(folder / "a.h5", "w") as file:
        options = {"shape": SHAPE, "dtype": "u2", "chunks": CHUNKS}
        for array in (
            file.create_dataset("data", compression="lzf", **options),
            zarr.create_array(folder / "a.zarr", **options),
        ):
            array[first : first + CHUNKS[0]] = slab


def measure(path: Path) -> tuple[float, float, float]:
    """Return the std that the command finds, its peak memory in MB, and its time in seconds."""
    command = [
        sys.executable,
        "-m",
        "noiseest",
        "estimate",
        str(path),
        "--axes",
        "TYX",
        "--frame",
        str(PLANE),
    ]
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        record = json.load(process.stdout)
        usage = os.wait4(process.pid, 0)[2]
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return record["std"], peak / 1e6, time.perf_counter() - start


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        # A child starts with its parent's peak memory, so another process does the writing.
        subprocess.run([sys.executable, __file__, "--write", folder], check=True)
        results = {name: measure(Path(folder, name)) for name in ("a.h5", "a.zarr")}
    rows = (
        (name, f"{std:.3f}", f"{peak:.0f}", f"{seconds:.1f}")
        for name, (std, peak, seconds) in results.items()
    )
    print_table("One plane of a 10 GB array", ("file", f"std, of {SIGMA}", "peak MB", "seconds"), rows)
    if any(peak > LIMIT_MB for _, peak, _ in results.values()):
        sys.exit(f"More than {LIMIT_MB} MB.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write(Path(sys.argv[2]))
    else:
        main()
