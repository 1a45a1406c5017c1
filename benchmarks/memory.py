"""The peak memory of the commands that write images, at a usual size and at ten times that.

Name commands as arguments to run only those.
"""

import math
import os
import subprocess
import sys
import tempfile

from _tables import print_table

from noiseest.cli.batch import WORKER_BYTES

# Each command's further arguments, and its image's type, usual shape and tenfold shape.
CASES = {
    "denoise": ([], "u2", (24, 512, 512), (240, 512, 512)),
    "add-noise": (["--like", "like.tif"], "u1", (2000, 3000, 3), (6325, 9487, 3)),
    "stabilize": ([], "u2", (2600, 3900), (8222, 12333)),
}


def write(name: str, dtype: str, shape: tuple[int, ...]) -> None:
    """Write waves with photon noise."""
    import numpy as np
    import tifffile

    rng, is_colour = np.random.default_rng(0), shape[-1] == 3
    image = tifffile.memmap(name, shape=shape, dtype=dtype, photometric="rgb" if is_colour else "minisblack")
    rows = image.reshape(-1, *shape[-1 - is_colour :])
    across = np.sin(np.arange(rows.shape[1]) / 40).reshape(-1, *[1] * is_colour)
    for number, row in enumerate(rows):
        row[...] = rng.poisson(100 + 60 * across * np.sin(number * np.pi / 128), row.shape)


def measure(command: str, shape: tuple[int, ...]) -> tuple[float, float]:
    """Return the command's peak memory in MiB, and its CPU time in seconds."""
    more, dtype, *_ = CASES[command]
    with tempfile.TemporaryDirectory() as folder:
        # A child starts with its parent's peak memory, so another process does the writing.
        for name, sides in (("a.tif", shape), ("like.tif", (512, 512, 3))):
            arguments = ["--write", os.path.join(folder, name), dtype, *map(str, sides)]
            subprocess.run([sys.executable, __file__, *arguments], check=True)
        arguments = [command, "a.tif", "b.tif", "-q", "-j", "1", *more]
        with subprocess.Popen([sys.executable, "-m", "noiseest", *arguments], cwd=folder) as process:
            _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed.")
    return usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10), usage.ru_utime + usage.ru_stime


def main(commands: list[str]) -> None:
    rows, too_large = [], []
    for command in commands or CASES:
        usual, tenfold = CASES[command][2:]
        for shape in (usual, tenfold):
            peak, seconds = measure(command, shape)
            size = math.prod(shape) * int(CASES[command][1][1]) / 2**20
            rows.append((command, "x".join(map(str, shape)), f"{size:.0f}", f"{peak:.0f}", f"{seconds:.0f}"))
            # One frame is held whole, so only a stack must fit at any size.
            too_large += [command] * (
                peak > WORKER_BYTES / 2**20 and (shape == usual or command == "denoise")
            )
    print_table("Peak memory", ("command", "shape", "input MiB", "peak MiB", "CPU seconds"), rows)
    if too_large:
        sys.exit(f"More than a worker's {WORKER_BYTES // 2**20} MiB: {', '.join(too_large)}.")


if __name__ == "__main__":
    if sys.argv[1:2] == ["--write"]:
        write(sys.argv[2], sys.argv[3], tuple(map(int, sys.argv[4:])))
    else:
        main(sys.argv[1:])
