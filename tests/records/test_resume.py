"""Stored results after a crash, an editor or a spreadsheet."""

import csv
import io
import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from noiseest import WriteError, estimate
from noiseest.records.record import new_record
from noiseest.records.resume import StoredRecords
from noiseest.records.store import record_writer
from noiseest.settings import Settings

NAMES = ["a.png", "=b.png", "c\u202f\xe9.png", 'd,"1".png', "gone.png"]


@pytest.fixture(scope="module")
def records():
    rng = np.random.default_rng(0)
    results = [estimate(rng.normal(size=(12, 12, count))).to_dict() for count in (3, 1, 3, 2)]
    results.append({"status": "error", "error": "Gone.", "warnings": [], "settings": Settings().to_dict()})
    return [new_record(name, **result) for name, result in zip(NAMES, results, strict=True)]


def resume(path, style, records):
    earlier = StoredRecords(str(path), style)
    earlier.load([Settings()], lambda record: False)
    with record_writer(str(path), style, earlier) as write:
        for record in records:
            if not earlier.claim(record["file"], None):
                write(record)
    return path.read_bytes()


def contents(data, style):
    text = data.decode("utf-8-sig")
    if style == "json":
        return sorted(json.loads(line)["file"] for line in text.splitlines() if line)
    return sorted(
        (row["file"], row["channel"], row["sigma"]) for row in csv.DictReader(io.StringIO(text, newline=""))
    )


@pytest.mark.parametrize("style", ["json", "csv"])
def test_no_edit_loses_a_complete_record(records, tmp_path, style):
    path = tmp_path / "out"
    whole = resume(path, style, records)
    lines = whole.splitlines()
    header, body = lines[: style == "csv"], lines[style == "csv" :]

    @settings(max_examples=300)
    @given(
        st.permutations(body),
        st.integers(0, len(body)),
        st.sampled_from([b"\n", b"\r\n"]),
        st.booleans(),
        st.integers(0, 2000),
        st.booleans(),
    )
    def check(order, kept, newline, marked, lost, again):
        edited = b"\xef\xbb\xbf" * marked + b"".join(line + newline for line in header + order[:kept])
        edited = edited[: max(len(edited) - lost, 3 * marked)]
        path.write_bytes(edited)
        after = resume(path, style, records if again else [])
        assert all(line in after for line in body if line in edited)
        if again:
            assert contents(after, style) == contents(whole, style)

    check()


@pytest.mark.parametrize("style", ["json", "csv"])
def test_a_file_torn_anywhere_is_mended(records, tmp_path, style):
    path = tmp_path / "out"
    whole = resume(path, style, records[2:4])
    # All tears within one word or number are alike.
    ends = [end for end in range(len(whole)) if not re.fullmatch(rb"\w{3}", whole[end - 2 : end + 1])]
    for end in ends[:: 1 if style == "csv" else 3]:
        path.write_bytes(whole[:end])
        assert resume(path, style, records[2:4]) == whole


def test_a_spreadsheets_columns_are_kept(records, tmp_path):
    path = tmp_path / "out"
    rows = list(csv.reader(io.StringIO(resume(path, "csv", records[:2]).decode())))
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([["two\nlines", *reversed(row)] for row in rows] + [[""] * 99])
    before = path.read_bytes()
    after = resume(path, "csv", records)
    assert after.startswith(before)
    assert len([row for row in contents(after, "csv") if row[0]]) == 10


@pytest.mark.parametrize(
    ("style", "edit", "cause"),
    [
        ("csv", lambda text: text.replace(",", ";").encode(), "semicolons"),
        ("csv", lambda text: text.encode("utf-16"), "UTF-16"),
        ("csv", lambda text: text.encode("cp1252", "replace"), "not UTF-8"),
        ("csv", lambda text: text.replace("settings", "notes", 1).encode(), "lacks the column settings"),
        ("csv", lambda text: (text + "total,5").encode(), "line 12"),
        ("csv", lambda text: text.replace('"a.png"', '"a.png', 1).rstrip().encode(), "line 2"),
        ("json", lambda text: text.replace("\n", "\r").encode(), "carriage return"),
        ("json", lambda text: text.replace("\n", "").encode(), "line 1"),
        ("json", lambda text: text.replace('"Gone."', "Gone").rstrip().encode(), "line 5"),
        ("json", lambda text: (text + "[1]\n").encode(), "line 6"),
    ],
)
def test_what_cannot_be_resumed_is_refused_untouched(records, tmp_path, style, edit, cause):
    path = tmp_path / "out"
    path.write_bytes(edited := edit(resume(path, style, records).decode()))
    with pytest.raises(WriteError, match=cause):
        resume(path, style, records)
    assert path.read_bytes() == edited


def test_the_index_keeps_its_links_after_resuming_csv(run, noisy):
    for name in ("=a.npy", "b.npy"):
        np.save(name, noisy)
        run(
            "estimate",
            *sorted(Path().glob("*.npy")),
            "gone",
            "--aggregate=geometric",
            "--format=csv",
            "-oo",
            "--report=r",
            "--resume",
        )
    assert Path("r/index.html").read_text().count("href") == 2


@pytest.mark.parametrize("name", ["a.npy", "a.czi", "a.bin"])
def test_records_never_replace_an_image(run, noisy, name):
    np.save("b.npy", noisy)
    Path(name).write_bytes(before := Path("b.npy").read_bytes()[name != "a.npy" :])
    assert (run("estimate", "-o", name, "b.npy").exit_code, Path(name).read_bytes()) == (2, before)


def test_json_in_a_file_named_csv_is_pointed_out(run):
    assert "--format csv" in run("estimate", "gone", "-o", "out.csv").stderr
    assert "--format csv" not in run("estimate", "gone", "-o", "out.csv", "--format", "json").stderr
