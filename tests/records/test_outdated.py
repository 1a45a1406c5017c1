"""What a resumed run says about stored results that may be out of date, and the newer columns."""

import csv
import json
import os
from pathlib import Path

import numpy as np
import pytest
import tifffile

from noiseest import __version__


@pytest.fixture
def resume(run, noisy):
    for name in ("a.npy", "b.npy"):
        np.save(name, noisy)
    return lambda *options: run(
        "estimate", "a.npy", "--aggregate=geometric", "-j1", "-oout", "--resume", *options
    )


@pytest.mark.parametrize("style", ["--format=json", "--format=csv"])
def test_a_changed_file_is_named_on_every_run(resume, noisy, style):
    resume(style)
    assert "Note" not in resume(style).stderr
    np.save("a.npy", noisy // 2)
    os.utime("a.npy", (1e9, 1e9))  # older than the results, as a restored copy is
    for _ in range(2):
        told = resume(style, "b.npy").stderr
        assert "a.npy has changed" in told and "b.npy has changed" not in told


def test_results_of_another_version_are_pointed_out(resume):
    resume()
    record = json.loads(Path("out").read_text()) | {"version": "0.1.0"}
    del record["file_state"]
    Path("out").write_text(json.dumps(record) + "\n")
    told = resume().stderr
    assert f"noiseest 0.1.0, and this is {__version__}" in told and "has changed" not in told
    os.utime("out", (1e9, 1e9))
    assert "a.npy has changed" in resume().stderr


@pytest.mark.parametrize("key", ["schema", "std", "nu"])
def test_numbers_as_text_are_refused(resume, key):
    resume()
    Path("out").write_text(json.dumps(json.loads(Path("out").read_text()) | {key: "1"}) + "\n")
    result = resume()
    assert result.exit_code == 2 and "line 1" in result.stderr


def test_each_row_has_its_pooled_channel_and_the_pixel_size(run, rng):
    stack = rng.normal(0, [[[10]], [[3]]], (2, 2, 48, 48)).astype("f4")
    tifffile.imwrite("a.tif", stack, imagej=True, resolution=(2, 4), metadata={"axes": "TCYX", "unit": "mm"})
    rows = list(csv.DictReader(run("estimate", "a.tif", "--format=csv").stdout.splitlines()))
    assert [row["pooled_name"] for row in rows] == ["channel 0", "channel 1"] * 2
    assert [float(row["pooled_std"]) for row in rows] == pytest.approx([10, 3] * 2, rel=0.05)
    assert (rows[0]["pixel_height"], rows[0]["pixel_width"]) == ("0.25", "0.5")
