import errno
import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import imageio.v3 as iio
import numpy as np
import pytest

from noiseest import estimate

COMMAND = [sys.executable, "-m", "noiseest", "estimate"]


@pytest.fixture
def image(run, noisy):
    iio.imwrite("a.png", noisy)
    return Path("a.png")


def test_the_record_is_the_librarys_result(run, image, noisy):
    options = {"alpha": 0.1, "algorithm": "em", "accelerate": "squarem", "nu": 7.0}
    result = run("estimate", image, "--regions", *(f"--{name}={value}" for name, value in options.items()))
    assert result.exit_code == 0
    assert result.records == [{"file": "a.png", **estimate(noisy, **options).to_dict(regions=True)}]
    assert set(result.records[0]["channels"][0]["regions"][0]) == {"x", "y", "size", "mu", "sigma", "nu"}


def test_bad_files_cost_only_their_own_record(run, image):
    Path("empty.png").touch()
    Path("cut.png").write_bytes(image.read_bytes()[:900])
    iio.imwrite("constant.png", np.full((64, 64), 9, "uint8"))
    iio.imwrite("small.png", np.eye(5, dtype="uint8"))
    iio.imwrite("ramp.png", np.add.outer(*2 * [np.arange(64, dtype="uint8")]))
    causes = {"missing": "not exist", "empty": "empty", "cut": "cut off", "constant": "constant"}
    causes |= {"small": "smaller than", "ramp": "no noise"}
    result = run("estimate", *(f"{name}.png" for name in causes), image)
    assert result.exit_code == 1
    assert [record["status"] for record in result.records] == 3 * ["error"] + 3 * ["no_estimate"] + ["ok"]
    for record, cause in zip(result.records, causes.values(), strict=False):
        assert cause in record["error"]


@pytest.mark.parametrize(
    "option",
    ["--alpha 0", "--alpha nan", "--nu 0", "--nu -1", "--range 5 5", "--roi 0 0 0 5", "--mask none.png"],
)
def test_options_out_of_range(run, image, option):
    result = run("estimate", image, *option.split())
    assert (result.exit_code, result.stdout) == (2, "")


def test_the_schema_accepts_every_part_and_rejects_a_wrong_record(run, rng, schema):
    schema.check_schema(schema.schema)
    np.save("a.npy", rng.normal(0, [5, 5, 0], (64, 64, 3)))
    (record,) = run("estimate", "a.npy", "--curve", "--regions").records
    assert schema.is_valid(record)
    for change in ({"sigma": None}, {"status": "error"}, {"channels": [{"name": "gray"}]}):
        assert not schema.is_valid(record | change)


@pytest.mark.parametrize("arguments", ["--help", "--version", "estimate -h", "repeats -h", "add-noise -h"])
def test_help_imports_nothing_heavy(arguments):
    command = [sys.executable, "-X", "importtime", "-m", "noiseest", *arguments.split()]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "click" in result.stderr and "noiseest" in result.stdout
    assert not any(name in result.stderr for name in ("numpy", "scipy", "matplotlib", "noiseest.records"))


def test_shell_completion():
    request = {
        "_NOISEEST_COMPLETE": "bash_complete",
        "COMP_WORDS": "noiseest estimate --noise c",
        "COMP_CWORD": "3",
    }
    assert (
        subprocess.check_output(COMMAND[:3], env=os.environ | request, text=True).strip()
        == "plain,correlated"
    )


def test_mask_file(run, image, noisy):
    mask = np.zeros_like(noisy)
    mask[:, 64:] = 255
    iio.imwrite("mask.png", mask)
    assert (
        run("estimate", image, "--mask", "mask.png").records[0]["sigma"] == estimate(noisy, mask=mask).sigma
    )


@pytest.mark.parametrize("option", ["-o", "--overlay", "--histograms", "add-noise"])
@pytest.mark.parametrize("spelling", ["./a.png", "sub/../a.png", "soft.png", "hard.png"])
def test_no_output_overwrites_an_input(run, image, option, spelling):
    Path("sub").mkdir()
    os.symlink(image, "soft.png")
    os.link(image, "hard.png")
    before = image.read_bytes()
    arguments = ["add-noise", "--sigma=1", image] if option == "add-noise" else ["estimate", image, option]
    result = run(*arguments, spelling)
    assert (result.exit_code, image.read_bytes()) == (2, before)
    assert "would overwrite" in result.stderr


@pytest.mark.parametrize(
    "option", ["-o no/a.json", "--overlay no/a.png", "--overlay a.xyz", "-o b.png --overlay b.png"]
)
def test_a_bad_output_is_reported_before_the_work(run, image, option):
    result = run("estimate", image, *option.split())
    assert (result.exit_code, result.stdout, os.listdir()) == (2, "", ["a.png"])


def test_inputs_of_one_name_get_their_own_pictures(run, image):
    Path("sub").mkdir()
    os.link(image, "sub/a.png")
    result = run("estimate", image, "sub/a.png", "--overlay", "out")
    paths = {record["pictures"]["overlay"] for record in result.records}
    assert len(paths) == 2
    assert paths == set(map(str, Path("out").iterdir()))
    assert all(iio.imread(path).shape[1] > 500 for path in paths)


def test_a_full_disk_leaves_the_old_picture(run, image, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    run("estimate", image, "--histograms", "old.png")
    old = Path("old.png").read_bytes()
    monkeypatch.setattr(os, "replace", fail)
    result = run("estimate", image, "--overlay", "old.png")
    assert (result.exit_code, Path("old.png").read_bytes()) == (1, old)
    assert "No space left" in result.stderr
    assert sorted(os.listdir()) == ["a.png", "old.png"]


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_standard_output(image):
    with open("/dev/full", "w") as full:
        result = subprocess.run([*COMMAND, image], stdout=full, stderr=subprocess.PIPE, text=True)
    assert result.returncode == 1
    assert result.stderr.count("\n") == 1 and "No space left" in result.stderr


@pytest.mark.parametrize(("how", "status", "message"), [("head", 141, b""), ("ctrl-c", 130, b"Interrupted.")])
def test_ending_early_is_clean(image, how, status, message):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "start_new_session": True}
    # A shell starts background jobs with SIGINT ignored. A child inherits that, but not a handler.
    inherited = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = subprocess.Popen([*COMMAND, *500 * [image]], **pipes)
    signal.signal(signal.SIGINT, inherited)
    with process:
        try:
            process.stdout.readline()
            process.stdout.close() if how == "head" else os.killpg(process.pid, signal.SIGINT)
            assert (process.wait(timeout=60), process.stderr.read().strip()) == (status, message)
        finally:
            process.kill()


def test_a_file_without_a_command_is_pointed_to_estimate(run):
    result = run("my photo.png", "--curve")
    assert result.exit_code == 2
    assert "noiseest estimate 'my photo.png' --curve" in result.stderr
    assert "No such command" in run("estimat").stderr


def test_the_text_keeps_a_long_path_in_one_piece(run, noisy):
    name = "a very long folder name with spaces " * 3 + "x.png"
    iio.imwrite(name, noisy)
    assert name in run("estimate", name, "--format", "text").stdout


@pytest.mark.parametrize("option", [("--alpha", 0.05), ("--regions",), ("--block-size", 32)])
def test_an_option_of_the_constant_regions_shows_their_means(run, noisy, option):
    iio.imwrite("a.png", noisy)
    mean = run("estimate", "a.png", *option).records[0]["geometric"]
    text = run("estimate", "a.png", "--format", "text", *option).stdout
    assert f"sigma {mean['sigma']:.4g}" in text.split("geometric mean")[1]
    assert "mean" not in run("estimate", "a.png", "--format", "text").stdout


def test_no_message_advises_an_option_that_the_command_lacks(run, noisy, samples):
    iio.imwrite("a.png", noisy)
    folder = run("add-noise", samples, "out.png", "--sigma", 3).stderr
    assert "is a folder" in folder and "--recursive" not in folder
    assert "--frame" in run("estimate", "a.png", "--layer", "x").stderr
    for command in (("add-noise", "a.png", "out.png", "--sigma", 3), ("repeats", "a.png", "a.png")):
        message = run(*command, "--layer", "x").stderr
        assert "Leave out --layer." in message and "--frame" not in message


def test_quick_is_the_networks_answer_alone(run, camera, rng):
    iio.imwrite("a.png", rng.normal(20 + 0.8 * camera, 10).round().clip(0, 255).astype("uint8"))
    (record,) = run("estimate", "a.png", "--quick").records
    assert (record["method"], record["arithmetic"], record["geometric"]) == ("learned", None, None)
    assert record["std_ci"][0] < 10 < record["std_ci"][1] < 1.3 * record["std_ci"][0]
    assert run("estimate", "a.png", "--quick", "--noise", "white").exit_code == 2


@pytest.mark.parametrize("name", ["camera_t5.png", "coffee.png"])
def test_an_ordinary_estimate_imports_nothing_slow(name, samples):
    command = [sys.executable, "-X", "importtime", "-m", "noiseest", "estimate", samples / name]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "numpy" in imported and not {"scipy", "matplotlib", "skimage", "filelock"} & set(imported)


def on_a_terminal(*arguments):
    """Return the lines that a command writes to a terminal."""
    terminal, device = os.openpty()
    subprocess.run([*COMMAND[:-1], *arguments], stdout=device, check=True)
    os.write(device, b"end")
    shown = b""
    while not shown.endswith(b"end"):
        shown += os.read(terminal, 2**16)
    os.close(device)
    os.close(terminal)
    return shown.decode().splitlines()[:-1]


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_gets_the_text_and_a_file_gets_json(run, image, noisy):
    *table, arithmetic, geometric, hint = on_a_terminal("estimate", image)
    assert table == run("estimate", image, "--format", "text").stdout.splitlines()
    assert "arithmetic mean" in arithmetic and "geometric mean" in geometric and "--format json" in hint
    assert on_a_terminal("estimate", image, "-o", "out") == []
    assert json.loads(Path("out").read_text())["std"] == estimate(noisy).std
    iio.imwrite("b.png", noisy[::-1])
    *table, hint = on_a_terminal("repeats", image, "b.png")
    assert table == run("repeats", image, "b.png", "--format", "text").stdout.splitlines()
