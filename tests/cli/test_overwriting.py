"""No image, picture, map or page replaces a file that noiseest did not write, and no run another's records."""

import errno
import gzip
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import png
import pytest
import tifffile
import zarr
from matplotlib.figure import Figure
from PIL import Image

from noiseest.images.marks import marked
from noiseest.plots.canvas import ORANGE
from noiseest.records.store import sole_writer

ADD = "add-noise --sigma 1"


@pytest.fixture(autouse=True)
def image(run, noisy):
    iio.imwrite("a.png", noisy)


def refused(run, name, *arguments):
    before = Path(name).read_bytes()
    result = run(*arguments)
    return (result.exit_code, result.records, Path(name).read_bytes()) == (2, [], before) and (
        f"overwrite {name}" in result.stderr
    )


@pytest.mark.parametrize("dtype", ["u1", "f4"])
@pytest.mark.parametrize("command", ["estimate", "repeats"])
@pytest.mark.parametrize(
    ("option", "name"), [("--map", "e.tif"), ("--overlay", "e.tif"), ("--report", "IM0")]
)
def test_a_forgotten_path_costs_no_exposure(run, noisy, command, option, name, dtype):
    tifffile.imwrite(name, (noisy * 1.0123).astype(dtype))
    assert refused(run, name, command, option, name, "a.png")


@pytest.mark.parametrize("values", [np.ones((40, 40)), np.add.outer(np.arange(40), np.arange(1, 41)) / 7])
def test_a_smooth_array_is_no_map(run, values):
    np.save("flat.npy", values.astype("f4"))
    assert refused(run, "flat.npy", "estimate", "a.png", "--map", "flat.npy")


@pytest.mark.parametrize("name", ["mine.png", "mine.pdf", "mine.svg"])
def test_a_users_own_plot_stays(run, noisy, name):
    figure = Figure(figsize=(6, 4))
    axes = figure.subplots()
    axes.imshow(noisy)
    axes.plot([0, 50], color=ORANGE, label="constant regions")
    axes.set_title("noise level: std = 10", fontsize=10)
    axes.legend(fontsize=8)
    figure.savefig(name, dpi=200)
    assert refused(run, name, "estimate", "a.png", "--overlay", name)


def test_a_foreign_index_stays(run):
    Path("index.html").write_text("<!doctype html><h1>Holidays</h1>")
    assert refused(run, "index.html", "estimate", "a.png", "a.png", "--report", ".")


@pytest.mark.parametrize("name", ["m.npy", "m.tif", "m.fits", "m.png"])
def test_our_own_output_is_replaced_until_it_is_edited(run, name):
    run("estimate", "a.png", "--map", name, "--roi", 0, 0, 64, 64)
    first = Path(name).read_bytes()
    assert run("estimate", "a.png", "--map", name).exit_code == 0
    data = bytearray(Path(name).read_bytes())
    assert data != first
    data[len(data) // 2] ^= 1
    Path(name).write_bytes(data)
    assert refused(run, name, "estimate", "a.png", "--map", name)


def test_a_marked_picture_stays_valid(noisy):
    rows = png.Reader(bytes=marked(Path("a.png").read_bytes(), "test")).read()[2]  # it checks every chunk
    np.testing.assert_array_equal(list(rows), noisy)


@pytest.mark.parametrize("command", [f"{ADD} a.png b.png", "estimate a.png --map b.png --quick"])
def test_overwrite_replaces_anything_but_an_input(run, noisy, command):
    iio.imwrite("b.png", noisy[::-1])
    before = Path("b.png").read_bytes()
    assert refused(run, "b.png", *command.split())
    assert run(*command.split(), "--overwrite").exit_code == 0 and Path("b.png").read_bytes() != before
    before = Path("a.png").read_bytes()
    assert run(*command.replace("b.png", "a.png").split(), "--overwrite").exit_code == 2
    assert Path("a.png").read_bytes() == before


@pytest.mark.parametrize("name", ["b.png", "b.pgm", "b.tif", "b.fits", "b.nii.gz", "b.mrc", "b.jpg"])
def test_a_typed_name_replaces_any_output_until_another_program_changes_it(run, noisy, name):
    np.save("other.npy", noisy[::-1])
    for source in ("a.png", "other.npy"):
        assert run(*ADD.split(), source, name).exit_code == 0
    unpack, pack = (gzip.decompress, gzip.compress) if name.endswith(".gz") else (bytes, bytes)
    data = bytearray(unpack(Path(name).read_bytes()))
    data[len(data) // 2] ^= 1
    Path(name).write_bytes(pack(data))
    assert refused(run, name, *ADD.split(), "a.png", name)


@pytest.mark.parametrize("command", [f"{ADD} in/0001.png out/", "estimate in --quick --map out"])
def test_a_chosen_name_replaces_only_what_the_same_input_gave(run, noisy, command):
    Path("in").mkdir()
    iio.imwrite("in/0001.png", noisy)
    assert [run(*command.split()).exit_code for _ in "12"] == [0, 0]
    iio.imwrite("in/0001.png", noisy[::-1])  # the next day's card, in the same place
    assert refused(run, str(next(Path("out").iterdir())), *command.split())


def test_a_chosen_name_keeps_the_output_of_another_command(run):
    assert run(*ADD.split(), "a.png", "out/").exit_code == 0
    assert refused(run, "out/a.png", "denoise", "a.png", "out/")


def test_a_file_in_the_way_of_the_second_choice_stays(run, noisy):
    Image.fromarray(noisy).convert("CMYK").save("print.jpg")
    tifffile.imwrite("print.tif", noisy)
    before = Path("print.tif").read_bytes()
    assert "overwrite print.tif" in run(*ADD.split(), "print.jpg", ".").stderr
    assert Path("print.tif").read_bytes() == before


def test_no_two_inputs_share_an_output(run, noisy):
    Path("in").mkdir()
    for name in ("a.png", "a.jpg", "a.jpg.png", "b.jpg"):
        iio.imwrite(f"in/{name}", noisy)
    assert run(*ADD.split(), "in", "out", "-j", 1).exit_code == 0
    assert {path.name for path in Path("out").iterdir()} == {"a.png", "a.jpg-2.png", "a.jpg.png", "b.png"}


def test_a_second_run_on_one_output_is_refused(run):
    Path("out.jsonl").write_text(first := '{"schema": 1, "file": "a.png"}')
    Path("link.jsonl").symlink_to("out.jsonl")
    with sole_writer("out.jsonl"):
        second = run("estimate", "a.png", "-o", "link.jsonl")
    assert (second.exit_code, Path("out.jsonl").read_text()) == (2, first)
    assert "Another run" in second.stderr
    assert run("estimate", "a.png", "-o", "out.jsonl").exit_code == 0
    assert sorted(path.name for path in Path().iterdir()) == ["a.png", "link.jsonl", "out.jsonl"]


@pytest.mark.parametrize(
    "content", [bytes(range(1, 200)), bytes(5000) + b"\1", b"notes\n", b'{"zarr_format": 3}']
)
def test_records_replace_nothing_but_records(run, noisy, content):
    np.save("b.npy", noisy)
    Path("a.raw").write_bytes(content)
    result = run("estimate", "-o", "a.raw", "b.npy")
    assert (result.exit_code, Path("a.raw").read_bytes()) == (2, content)
    assert "holds no records" in result.stderr


@pytest.mark.parametrize("style", ["json", "csv", "text"])
@pytest.mark.parametrize("kept", [0, 5, 25, None])
def test_records_replace_records_even_torn_ones(run, noisy, style, kept):
    np.save("b.npy", noisy)
    run("estimate", "-o", "out", "b.npy", "--format", style)
    whole = Path("out").read_bytes()
    Path("out").write_bytes(whole[:kept])
    assert run("estimate", "-o", "out", "b.npy", "--format", style).exit_code == 0
    assert Path("out").read_bytes() == whole


@pytest.mark.parametrize("mistake", ["c.npy", "empty"])
def test_a_mistyped_input_costs_no_records(run, noisy, mistake):
    np.save("b.npy", noisy)
    Path("empty").mkdir()
    run("estimate", "-o", "out", "b.npy")
    whole = Path("out").read_bytes()
    result = run("estimate", "-o", "out", mistake)
    assert (result.exit_code, Path("out").read_bytes()) == (2, whole)
    assert f"no image at {mistake}" in result.stderr
    assert run("estimate", "-o", "out", mistake, "b.npy").exit_code == 1
    resumed = run("estimate", "-o", "out", "b.npy", "--resume")
    assert resumed.exit_code == 1 and "1 failed record" in resumed.stderr


@pytest.mark.parametrize(
    "command",
    [
        "estimate a.zarr -o a.zarr/noise.json",
        "estimate a.zarr/v --map a.zarr/map.npy",
        "add-noise a.zarr a.zarr/v/b.npy --sigma 1",
    ],
)
def test_no_output_lies_inside_an_input_container(run, noisy, command):
    zarr.open_group("a.zarr", mode="w").create_array("v", shape=noisy.shape, dtype=noisy.dtype)[:] = noisy
    before = sorted(Path("a.zarr").rglob("*"))
    result = run(*command.split())
    assert (result.exit_code, sorted(Path("a.zarr").rglob("*"))) == (2, before)
    assert "inside the input" in result.stderr


def test_a_series_with_its_pictures_in_its_folder_can_be_run_again(run, rng):
    Path("scan").mkdir()
    for number in range(3):
        np.save(f"scan/z{number}.npy", rng.normal(0, 2, (48, 48)))
    first, second = (run("estimate", "scan", "--series", "--map", "scan/map.npy").records for _ in range(2))
    assert first == second and first[0]["shape"] == [3, 48, 48]


def test_the_series_that_like_names_is_an_input(run, noisy):
    for folder in ("in", "flats"):
        Path(folder).mkdir()
        for number in range(2):
            np.save(f"{folder}/{number}.npy", np.roll(noisy, 9 * number))
    result = run("add-noise", "in", "flats", "--like", "flats", "--series", "--overwrite")
    assert result.exit_code == 2 and "overwrite the input" in result.stderr
    np.testing.assert_array_equal(np.load("flats/0.npy"), noisy)


def test_records_are_written_on_a_file_system_without_locks(run, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    assert run("estimate", "a.png", "--quick", "-o", "out.jsonl").exit_code == 0
    assert sorted(path.name for path in Path().iterdir()) == ["a.png", "out.jsonl"]
