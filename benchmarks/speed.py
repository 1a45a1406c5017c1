"""Time whole processes beside a script around scikit-image's estimate_sigma. Needs Linux or macOS."""

import subprocess
import sys
import tempfile
from pathlib import Path

import click
import imagecodecs
import imageio.v3 as iio
import numpy as np
import tifffile
from _tables import print_table

from noiseest import add_noise

CAMERA = Path(__file__).parents[1] / "sample_images" / "camera.png"
OURS = [sys.executable, "-m", "noiseest", "estimate", "-q"]
SCRIPT = """
import sys, imageio.v3, skimage.restoration
for name in sys.argv[1:]:
    image = imageio.v3.imread(name)
    print(skimage.restoration.estimate_sigma(image, channel_axis=-1 if image.ndim == 3 else None))
"""
# Peak memory is inherited over a fork, so each command starts from this small process.
STOPWATCH = """
import os, sys, time
began = time.monotonic()
quiet = [(os.POSIX_SPAWN_OPEN, 1, os.devnull, os.O_WRONLY, 0)]
_, status, usage = os.wait4(os.posix_spawn(sys.argv[1], sys.argv[1:], os.environ, file_actions=quiet), 0)
print(time.monotonic() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10))
sys.exit(bool(status))
"""


def cost(repeats: int, *commands: list[str]) -> np.ndarray:
    """Return the median seconds and MiB of each command. They take turns, so that drift hits all alike."""
    runs = [
        [subprocess.check_output([sys.executable, "-S", "-c", STOPWATCH, *c]).split() for c in commands]
        for _ in range(repeats)
    ]
    return np.median(np.array(runs, dtype=float), axis=0)


def photograph(path: Path, height: int, width: int, seed: int = 0) -> str:
    """Write the sample photograph, mirrored out to this size, with noise of nu 5 and sigma 10."""
    scene = iio.imread(CAMERA)
    pixels = np.pad(scene, [(0, height), (0, width)], "symmetric")[:height, :width]
    rng = np.random.default_rng(seed)
    for strip in np.array_split(pixels, height // 200 + 1):
        strip[:] = add_noise(strip, 5, 10, rng=rng).round().clip(0, 255)
    path.write_bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels), level=1))
    return str(path)


def camera_jpeg(path: Path) -> str:
    """Write a simulated camera's shot, mirrored out to 12 megapixels."""
    shot = add_noise(iio.imread(CAMERA.with_name("coffee.png")), camera=True, rng=1).round().astype(np.uint8)
    iio.imwrite(path, np.pad(shot, [(0, 3000), (0, 4000), (0, 0)], "symmetric")[:3000, :4000], quality=95)
    return str(path)


def stack(path: Path, count: int, still: bool) -> str:
    """Write 256x256 slices of a head in air as a volume, or as many exposures of its middle."""
    y, x = np.mgrid[-1:1:256j, -1:1:256j]
    depths, rng = (
        np.zeros(count) if still else np.resize(np.linspace(-1, 1, 176), count),
        np.random.default_rng(0),
    )
    clean = (
        (x * x + y * y + z * z < 0.8) * (300 + 100 * np.sign(np.sin(9 * x + 5 * z) * np.sin(7 * y)))
        for z in depths
    )
    frames = np.array(
        [np.hypot(rng.normal(one, 15), rng.normal(0, 15, x.shape)).astype(np.uint16) for one in clean]
    )
    tifffile.imwrite(path, frames, imagej=True, metadata={"axes": "TYX" if still else "ZYX"})
    return str(path)


def cells(seconds: float, memory: float) -> str:
    return f"{seconds:.2f} s, {memory:.0f} MiB"


def beside_the_script(folder: Path, many: list[str], large: str, repeats: int) -> None:
    rows = []
    for label, names, *options in [
        ("one 481x321 photograph", many[:1]),
        ("45 of them", many),
        ("45 of them, `--quick`", many, "--quick"),
        ("24 megapixels", [large]),
        ("12-megapixel colour JPEG", [camera_jpeg(folder / "colour.jpg")]),
    ]:
        ours, theirs = cost(repeats, [*OURS, *options, *names], [sys.executable, "-c", SCRIPT, *names])
        rows.append([label, cells(*ours), cells(*theirs), *(f"{ratio:.2f}" for ratio in ours / theirs)])
    print_table("Beside the script", ["input", "noiseest", "the script", "time ratio", "memory ratio"], rows)


def against_smaller(folder: Path, many: list[str], large: str, repeats: int) -> None:
    huge = photograph(folder / "huge.png", 12_000, 20_000)
    rows, tiny = [], photograph(folder / "tiny.png", 7, 7)
    lists = {count: folder / f"{count}.txt" for count in (1000, 20_000)}
    for count, path in lists.items():
        path.write_text(f"{tiny}\n" * count)
    # The tiny image has no estimate, so these runs measure the batch alone and end with status 1.
    listed = [
        ["/bin/sh", "-c", '"$@" 2>/dev/null; test $? = 1', "sh", *OURS, "--files-from", str(p)]
        for p in lists.values()
    ]
    volumes = [[*OURS, stack(folder / f"volume{count}.tif", count, False)] for count in (1760, 176)]
    series = [
        [*OURS[:3], "repeats", "-q", stack(folder / f"series{count}.tif", count, True)]
        for count in (1000, 100, 10)
    ]
    pairs = {
        "a 256x256x176 volume over 24 megapixels": (volumes[1], [*OURS, large]),
        "1,760 slices over 176": (volumes[0], volumes[1]),
        "1,000 repeats over 100": (series[0], series[1]),
        "1,000 repeats over 10": (series[0], series[2]),
        "240 megapixels over 24": ([*OURS, huge], [*OURS, large]),
        "90 photographs, -j 1 over -j 2": ([*OURS, "-j1", *many, *many], [*OURS, "-j2", *many, *many]),
        "20,000 files over 1,000": (listed[1], listed[0]),
    }
    for label, pair in pairs.items():
        first, second = cost(min(repeats, 3), *pair)
        rows.append([label, cells(*first), cells(*second), *(f"{ratio:.2f}" for ratio in first / second)])
    print_table("Scaling", ["comparison", "first", "second", "time ratio", "memory ratio"], rows)


@click.command(help=__doc__)
@click.option("--repeats", default=5, show_default=True)
@click.option("--scaling/--no-scaling", default=True, help="Also time larger inputs against smaller ones.")
def main(repeats: int, scaling: bool) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        many = [photograph(folder / f"{seed}.png", 321, 481, seed) for seed in range(45)]
        large = photograph(folder / "large.png", 4000, 6000)
        beside_the_script(folder, many, large, repeats)
        denoising = [*OURS[:3], "denoise", "-q", str(folder / "colour.jpg"), str(folder / "clean.png")]
        print_table(
            "Denoising", ["input", "noiseest"], [["12-megapixel colour JPEG", cells(*cost(1, denoising)[0])]]
        )
        if scaling:
            against_smaller(folder, many, large, repeats)


if __name__ == "__main__":
    main()
