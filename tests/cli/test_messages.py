"""What reaches standard error, from every command and from its workers."""

from pathlib import Path

import pytest
import tifffile


@pytest.fixture(autouse=True)
def images(run, noisy):
    """The reader warns of the world file beside the second."""
    tifffile.imwrite("a.tif", noisy)
    tifffile.imwrite("b.tif", noisy[::-1])
    Path("b.tfw").touch()


@pytest.mark.parametrize("command", ["estimate --quick -o out.csv", "repeats", "profile -o p.json"])
def test_a_readers_warning_is_told_unless_quiet(run, command):
    assert "not reading b.tfw" in run(*command.split(), "a.tif", "b.tif").stderr
    assert run(*command.split(), "b.tif", *["a.tif"] * (command == "repeats"), "-q").stderr == ""


@pytest.mark.parametrize("command", ["estimate", "repeats", "profile --repeats -o p.json"])
def test_an_empty_list_is_wrong_usage(run, command):
    result = run(*command.split(), "--files-from", "-", input="\n")
    assert result.exit_code == 2 and "names no files" in result.stderr


@pytest.mark.parametrize("command", ["estimate a.tif", "denoise a.tif out/"])
def test_a_missing_mask_is_named_before_the_work(run, command):
    result = run(*command.split(), "--mask", "gone.png")
    assert result.exit_code == 2 and "the mask gone.png" in result.stderr and not Path("out").exists()
