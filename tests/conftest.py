import gc
import json
import os
import tracemalloc
from importlib.resources import files
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import imageio.v3 as iio
import numpy as np
import pytest
from click.testing import CliRunner
from hypothesis import settings
from jsonschema import Draft202012Validator
from scipy import ndimage

from noiseest.cli import main
from noiseest.cli.memory import keep_freed_memory
from noiseest.estimation.findings import WIDE_RATIO

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


SCHEMA = Draft202012Validator(json.loads((files("noiseest") / "record.schema.json").read_text()))


def pytest_collection_finish():
    """Save time: reuse memory, and let the garbage collector pass over all that the tests have imported."""
    keep_freed_memory()
    gc.freeze()
    gc.set_threshold(20_000)


def refuse(constant):
    raise AssertionError(f"{constant} is not JSON")


@pytest.fixture(scope="session")
def samples():
    return Path(__file__).parents[1] / "sample_images"


@pytest.fixture(scope="session")
def camera(samples):
    return iio.imread(samples / "camera.png").astype(float)


@pytest.fixture(scope="session")
def schema():
    return SCHEMA


@pytest.fixture(scope="session")
def cells():
    """Fluorescent blobs on a dark field, with a mean of 1."""
    field = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=(300, 340)), 5)
    scene = 0.05 + (field / field.std()).clip(0) ** 2
    return scene / scene.mean()


@pytest.fixture
def rng():
    return np.random.default_rng(7)


@pytest.fixture
def noisy(rng):
    """A flat 8-bit image with Gaussian noise of sigma 10."""
    return rng.normal(120, 10, (96, 128)).round().astype("uint8")


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Run the command in an empty folder. The result's `records` are its strict JSON lines, all valid."""
    monkeypatch.chdir(tmp_path)

    def invoke(*arguments, input=None):
        result = CliRunner().invoke(main, list(map(str, arguments)), input=input, catch_exceptions=False)
        lines = result.stdout.splitlines() if result.stdout_bytes.startswith(b"{") else []
        result.records = [json.loads(line, parse_constant=refuse) for line in lines]
        for record in result.records:
            SCHEMA.validate(record)
        return result

    return invoke


@pytest.fixture
def frames_held():
    """Feed `skip` frames to `measure`, and say how many frames' worth of memory the next `count` leave behind."""

    def held(measure, draw, skip, count):
        sizes = []

        def frames():
            for number in (skip, count):
                yield from (draw() for _ in range(number))
                sizes.append(tracemalloc.get_traced_memory()[0])
            tracemalloc.stop()  # it slows the rest of the measurement severalfold

        tracemalloc.start()
        measure(frames())
        return (sizes[1] - sizes[0]) / draw().nbytes

    yield held
    tracemalloc.stop()


@pytest.fixture(scope="session")
def check_level():
    """Judge a figure that may be inexact. Neither a doubt nor a wide interval excuses any error.

    The figure lies within the factor `off` of the truth. The interval holds the truth, unless it is known to miss, and
    its ends differ by less than the factor `span`. One that starts at 0 is measured from the truth.
    A wide one, or one that misses, has a doubt.
    """

    def check(result, truth, off, span, key="std", misses=False):
        figure, (low, high) = getattr(result, key), getattr(result, f"{key}_ci")
        assert truth / off < figure < truth * off
        assert misses or low < truth < high
        assert high < span * (low or truth)
        is_doubted = any(warning.kind == "doubt" for warning in result.warnings)
        assert is_doubted or (high < WIDE_RATIO * low and not misses)

    return check
