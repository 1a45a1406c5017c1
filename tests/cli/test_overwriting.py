"""No picture, map or page replaces a file that noiseest did not write, and no run another's records."""

import io
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import png
import pytest
import tifffile
import zarr
from astropy.io import fits
from matplotlib.figure import Figure

from noiseest.images.marks import marked
from noiseest.plots.canvas import ORANGE, new_figure, render
from noiseest.records.lock import sole_writer

FAST = "--aggregate=geometric"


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


def test_marked_files_stay_valid(noisy):
    rows = png.Reader(bytes=marked(Path("a.png").read_bytes())).read()[2]  # it checks every chunk
    np.testing.assert_array_equal(list(rows), noisy)
    for cards in (0, 29, 30):  # the mark fills the header's block, or needs another
        buffer = io.BytesIO()
        fits.writeto(buffer, noisy, fits.Header({f"KEY{number}": 1 for number in range(cards)}))
        with fits.open(io.BytesIO(marked(buffer.getvalue()))) as file:
            file.verify("exception")
            np.testing.assert_array_equal(file[0].data, noisy)


@pytest.mark.parametrize("kind", ["png", "jpg", "pdf", "svg"])
def test_an_unmarked_figure_of_the_first_version_is_replaced(run, kind):
    figure = new_figure(6, 3, "a.png")
    figure.subplots().plot([0, 1], label="constant by Kendall's test")
    figure.legend(loc="outside lower center", frameon=False, fontsize=8)
    Path(f"old.{kind}").write_bytes(render(figure, kind))
    assert run("estimate", "a.png", FAST, "--overlay", f"old.{kind}").exit_code == 0


@pytest.mark.parametrize(
    ("name", "write"), [("m.npy", np.save), ("m.tif", tifffile.imwrite), ("m.fits", fits.writeto)]
)
def test_an_unmarked_map_of_the_first_version_is_replaced(run, rng, name, write):
    profile = np.interp(np.arange(64) + 0.5, np.arange(4, 64, 8), rng.uniform(2, 3, 8))
    write(name, np.outer(profile, profile).astype("f4"))
    assert run("estimate", "a.png", "--map", name).exit_code == 0


def test_an_unmarked_page_of_the_first_version_is_replaced(run):
    Path("r.html").write_text(
        '<!doctype html>\n<h1>Noise</h1>\n<p class="note">noiseest 0.1.0</p>\n</html>\n'
    )
    assert run("estimate", "a.png", FAST, "--report", "r.html").exit_code == 0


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


@pytest.mark.parametrize(
    "command",
    [
        "estimate a.zarr -o a.zarr/noise.json",
        "estimate a.zarr/v --map a.zarr/map.npy",
        "add-noise a.zarr a.zarr/v/b.npy --sigma 1",
    ],
)
def test_no_output_lies_inside_an_input_container(run, noisy, command):
    zarr.open_group("a.zarr", mode="w").create_array("v", data=noisy)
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
