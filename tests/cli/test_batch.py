import csv
import io
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from functools import partial
from pathlib import Path

import imageio.v3 as iio
import pytest

from noiseest import NoiseEstError
from noiseest.cli.batch import INPUTS_PER_WORKER, processes, run_batch
from noiseest.cli.cluster import dask_workers
from noiseest.cli.job import Job
from noiseest.images.listing import listed_names
from noiseest.settings import Settings

COMMAND = [sys.executable, "-m", "noiseest", "estimate"]
NAMES = ["in/0.png", "in/1.png", "in/2.png", "in/bad.png"]
linux = pytest.mark.skipif(sys.platform != "linux", reason="needs fork and a pseudo-terminal")


@pytest.fixture
def folder(run, rng):
    Path("in/deep").mkdir(parents=True)
    for name, shape in zip(NAMES, [(200, 200, 3), (40, 40), (64, 64, 3)], strict=False):
        iio.imwrite(name, rng.normal(120, 9, shape).astype("uint8"))
    shutil.copy("in/1.png", "in/deep/no extension")
    shutil.copy("in/1.png", "in/.hidden.png")
    Path("in/bad.png").write_text("damaged")
    Path("in/notes.txt").write_text("no image")
    return "in"


def files(result):
    return [record["file"] for record in result.records]


def test_folders(run, folder):
    assert files(run("estimate", folder)) == NAMES
    assert files(run("estimate", folder, "--recursive")) == [*NAMES, "in/deep/no extension"]
    Path("empty").mkdir()
    result = run("estimate", "empty")
    assert result.exit_code == 1
    assert "no images" in result.records[0]["error"]


@pytest.mark.parametrize(
    ("separator", "encoding"), [("\n", "utf-8"), ("\0", "utf-8"), ("\r\n", "utf-8-sig"), ("\r\n", "utf-16")]
)
def test_files_from(run, folder, separator, encoding):
    names = ["in/deep/no extension", "in/1.png", "é.png"]
    listing = (separator.join(names) + 2 * separator).encode(encoding)
    assert files(run("estimate", "--files-from", "-", input=listing)) == names


def test_a_list_from_find_that_starts_with_a_dot_is_not_utf_16(tmp_path):
    (tmp_path / "list").write_bytes(b".\0./a\nb.png\0")
    assert list(listed_names(str(tmp_path / "list"))) == [".", "./a\nb.png"]


def test_output_is_the_same_for_any_number_of_workers(run, folder):
    outputs = {run("estimate", folder, "-j", count).stdout for count in (1, 3)}
    assert outputs == {"".join(run("estimate", name).stdout for name in NAMES)}


class Fatal(Job):
    def process(self, name, tell):
        if name == "fatal":
            os.kill(os.getpid(), signal.SIGKILL)
        return {"file": name, "status": "ok"}


@linux
def test_a_dead_worker_costs_one_record_and_few_inputs_are_held():
    names, taken = [*"abcde", "fatal", *"fghijklmnopqrstuvwxyz", "fatal"], []
    job = Fatal(settings=Settings(), max_pixels=1, command="estimate", options=frozenset())
    records = run_batch((taken.append(n) or (job, n) for n in names), partial(processes, 2))
    first = next(records)
    assert len(taken) <= 2 * INPUTS_PER_WORKER + 1
    found = [(record["file"], record["status"]) for record in [first, *records]]
    assert found == [(name, "error" if name == "fatal" else "ok") for name in names]


@pytest.mark.parametrize("style", ["json", "csv"])
@pytest.mark.parametrize("kept", [0.001, 0.2, 0.45, 0.999, 1])
def test_resume_mends_a_torn_file(run, folder, style, kept):
    arguments = ["estimate", folder, "--format", style, "-o", "out"]
    run(*arguments)
    whole = Path("out").read_bytes()
    Path("out").write_bytes(whole[: int(kept * len(whole))])
    if kept > 0.9:
        Path("in/0.png").write_text("would now fail, but is not read again")
    assert run(*arguments, "--resume").exit_code == 1
    assert Path("out").read_bytes() == whole


@linux
def test_resume_after_a_real_kill(run, folder):
    names, output = 20 * ["in/1.png", "in/2.png"], Path("out")
    with subprocess.Popen([*COMMAND, *names, "-o", output], stderr=subprocess.PIPE) as process:
        while process.poll() is None and not (output.exists() and output.stat().st_size):
            time.sleep(0.01)
        process.kill()
        process.stderr.read()  # ends only when the workers have gone too
    assert 0 < output.read_text().count("\n") < len(names)
    assert run("estimate", *names, "-o", output, "--resume").exit_code == 0
    run("estimate", *names[:2], "-o", "whole")
    assert output.read_text() == 20 * Path("whole").read_text()


@pytest.mark.parametrize(
    ("options", "content", "cause"),
    [
        (["--alpha", 0.2], None, "alpha 0.05, not 0.2"),
        (["--format", "csv"], None, "--format"),
        ([], "notes", "holds no records"),
    ],
)
def test_resume_refuses_to_mix(run, folder, options, content, cause):
    run("estimate", "in/1.png", "-o", "out")
    if content:
        Path("out").write_text(content)
    before = Path("out").read_bytes()
    result = run("estimate", folder, "-o", "out", "--resume", *options)
    assert (result.exit_code, Path("out").read_bytes()) == (2, before)
    assert cause in result.stderr


@pytest.mark.parametrize("style", ["json", "csv"])
def test_records_stored_in_format_1_resume(run, style):
    stored = Path(__file__).parent / "stored" / f"schema1.{style}"
    shutil.copy(stored, "out")
    names = ["sample_images/camera_t5.png", "missing.png"]
    run("estimate", *names, "new.png", "--format", style, "-o", "out", "--resume")
    (added,) = Path("out").read_text().removeprefix(stored.read_text()).splitlines()
    assert "new.png" in added


def test_csv(run, folder):
    shutil.copy("in/2.png", "=1+1\n.png")
    rows = list(csv.DictReader(io.StringIO(run("estimate", "=1+1\n.png", "@gone", "--format", "csv").stdout)))
    (record,) = run("estimate", "in/2.png").records
    assert [row["file"] for row in rows] == 3 * ["'=1+1\\n.png"] + ["'@gone"]
    assert [(row["channel"], float(row["sigma"])) for row in rows[:3]] == [
        (c["name"], c["sigma"]) for c in record["channels"]
    ]
    assert (float(rows[0]["image_sigma"]), rows[3]["status"]) == (record["sigma"], "error")


def test_text_leads_with_std_and_fits_80_columns(run, folder):
    shutil.copy("in/0.png", long := "a long name " * 9 + ".png")
    lines = run("estimate", "in/1.png", long, "in/bad.png", "--curve", "--format", "text").stdout.splitlines()
    (record,) = run("estimate", "in/1.png").records
    assert lines[0].split()[0] == "std"
    std, low, _, high = lines[1].split()[:4]
    assert [std, low, high] == [f"{value:.1f}" for value in (record["std"], *record["std_ci"])]
    (wide,) = [line for line in lines if len(line) > 80]
    assert wide.endswith(long) and float(
        wide.split()[0]
    )  # a path is never broken, and stays beside its figures


def test_only_doubts_reach_standard_error(run, noisy):
    iio.imwrite("clipped.png", noisy.clip(0, 130))
    iio.imwrite("small.png", noisy[:16, :16])
    result = run("estimate", "clipped.png", "small.png")
    assert [[(w["code"], w["kind"]) for w in record["warnings"]] for record in result.records] == [
        [("clipped", "description")],
        [("few_regions", "doubt")],
    ]
    assert result.stderr.startswith("small.png: few_regions") and result.stderr.count("\n") == 1
    rows = csv.DictReader(io.StringIO(run("estimate", "clipped.png", "small.png", "--format", "csv").stdout))
    assert [(row["warnings"], row["doubts"]) for row in rows] == [
        ("clipped", ""),
        ("few_regions", "few_regions"),
    ]
    assert "; clipped)" in run("estimate", "clipped.png", "--format", "text").stdout


@pytest.mark.parametrize("style", ["json", "csv"])
def test_fail_above(run, folder, style):
    arguments = ["estimate", "in/1.png", "--format", style, "-o", "out", "--resume", "--fail-above"]
    assert [run(*arguments, limit).exit_code for limit in (8, 8, 10, "nan")] == [3, 3, 0, 2]
    assert "above_limit" in Path("out").read_text()
    assert run(*arguments, 8, "in/bad.png").exit_code == 1


@linux
@pytest.mark.parametrize("quiet", [False, True])
def test_progress_shows_only_on_a_terminal(run, folder, quiet):
    terminal, device = os.openpty()
    result = subprocess.run([*COMMAND, folder, *quiet * ["-q"]], stdout=subprocess.PIPE, stderr=device)
    shown = os.read(terminal, 2**16).decode()
    os.close(device)
    os.close(terminal)
    assert len(list(map(json.loads, result.stdout.splitlines()))) == 4
    assert "in/bad.png: error" in shown
    assert ("left" in shown, "3 ok, 0 warned, 1 failed" in shown) == (not quiet, not quiet)
    assert run("estimate", folder).stderr.count("\n") == 1


def test_a_dask_cluster_gives_the_same_output(folder):
    from distributed import LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "n_workers": 2,
        "threads_per_worker": 1,
    }
    with LocalCluster(**options) as cluster:
        remote = subprocess.run(
            [*COMMAND, ".", "--scheduler", cluster.scheduler_address], capture_output=True, cwd=folder
        )
    local = subprocess.run([*COMMAND, "."], capture_output=True, cwd=folder)
    assert remote.stdout.count(b'"sigma_ci"') > 3
    assert (remote.stdout, remote.stderr) == (local.stdout, local.stderr)


@pytest.mark.parametrize("listening", [False, True])
def test_a_scheduler_that_does_not_answer(run, folder, monkeypatch, listening):
    monkeypatch.setattr("noiseest.cli.cluster.CONNECT_SECONDS", 1)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        if listening:
            silent.listen()
        Path("out").write_text(earlier := '{"schema": 1, "file": "a.png"}')
        result = run("estimate", folder, "-o", "out", "--scheduler", f"127.0.0.1:{silent.getsockname()[1]}")
    assert (result.exit_code, Path("out").read_text()) == (1, earlier)
    assert "No Dask scheduler answers" in result.stderr


@pytest.mark.parametrize(
    ("victim", "told"), [("workers", "last worker"), ("scheduler", "Lost the Dask scheduler")]
)
def test_losing_the_cluster_is_one_clear_line(monkeypatch, victim, told):
    import dask
    from distributed import LocalCluster

    monkeypatch.setattr("noiseest.cli.cluster.RESTART_SECONDS", 0)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp", "processes": False}
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "2s"}),
        LocalCluster(n_workers=1, **options) as cluster,
        dask_workers(cluster.scheduler_address) as workers,
    ):
        assert workers.wait(workers.submit(abs, -1)) == 1
        cluster.sync(cluster.workers[0].close)
        if victim == "scheduler":
            cluster.sync(cluster.scheduler.close)
        with pytest.raises(NoiseEstError, match=f"{told}.*--resume"):
            workers.wait(workers.submit(abs, -2))


@pytest.mark.parametrize("form", ['"{}"\r\n', "{};;\r\n;;\r\n", " {} \r"])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16-le"])
def test_a_list_that_a_spreadsheet_saved(run, folder, form, encoding):
    shutil.copy("in/1.png", "caf\xe9.png")
    assert files(run("estimate", "--files-from", "-", input=form.format("caf\xe9.png").encode(encoding))) == [
        "caf\xe9.png"
    ]
