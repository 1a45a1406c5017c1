"""Several regions, limits and an offset."""

import re
from pathlib import Path

import numpy as np
import pytest
import writers as w

from noiseest import estimate
from noiseest.records.rounding import rounded, span

LEFT, RIGHT = ("--roi", 0, 0, 64, 64), ("--roi", 64, 0, 64, 64)


@pytest.fixture
def phantom(run, rng):
    """Two halves with a std of 5 and of 12, around 1100."""
    image = rng.normal(1100, np.repeat([5, 12], 64), (64, 128)).round().astype("u2")
    np.save("a.npy", image)
    return image


def test_each_region_gets_a_record_and_pictures(run, phantom):
    records = run(
        "estimate", "-", *LEFT, *RIGHT, *LEFT, "--map", "m.npy", input=Path("a.npy").read_bytes()
    ).records
    assert [record["std"] for record in records] == pytest.approx([5, 12], rel=0.04)
    assert [np.nanmean(np.load(record["pictures"]["map"])) for record in records] == pytest.approx(
        [5, 12], rel=0.04
    )
    np.save("b.npy", 2200 - phantom[::-1])
    assert [
        record["std"] for record in run("repeats", "a.npy", "b.npy", *LEFT, *RIGHT).records
    ] == pytest.approx([5, 12], rel=0.06)


@pytest.mark.parametrize("style", ["json", "csv"])
def test_resuming_keeps_regions_apart_and_judges_earlier_records(style, run, phantom):
    options = "-o", "out", "--format", style, "--resume", "--quick"
    assert run("estimate", "a.npy", *RIGHT, *options).exit_code == 0
    assert run("estimate", "a.npy", *LEFT, *RIGHT, *options, "--require", "snr>150").exit_code == 3
    stored = Path("out").read_text()
    assert len(stored.splitlines()) == 2 + (style == "csv")
    assert run("estimate", "a.npy", *RIGHT, *LEFT, *options, "--require", "mean>1000").exit_code == 0
    assert run("estimate", "a.npy", *LEFT, *options).exit_code == 2
    assert Path("out").read_text() == stored


@pytest.mark.parametrize(
    ("limit", "told"),
    [
        ("std<20", None),
        ("nu > 5", None),
        ("std<8", r"The std must be below 8, but is 1\d\.\d: too high by \d\.\d \(\d\d%\)"),
        ("mean>=2e3", "must be at least 2000, but is 1100: too low by 900"),
        ("fixed_pattern_std<1", "there is none"),
        ("nu<5", "the tails are Gaussian"),
    ],
)
def test_a_missed_limit_is_told_with_its_amount(limit, told, run, phantom):
    result = run("estimate", "a.npy", *RIGHT, "--require", limit)
    assert (result.exit_code, result.records[0]["requirements"][0]["met"]) == (
        (3, False) if told else (0, True)
    )
    text = " ".join(run("estimate", "a.npy", *RIGHT, "--require", limit, "--format", "text").stdout.split())
    assert re.search(told, text) if told else "Fails" not in text


@pytest.mark.parametrize("limit", ["std", "std=8", "noise<8", "std<1e999", "std<8,5"])
def test_a_limit_that_means_nothing_is_refused(limit, run, phantom):
    assert run("estimate", "a.npy", "--require", limit).exit_code == 2


def test_the_snr_counts_from_the_offset(phantom):
    result = estimate(phantom, roi=(0, 0, 64, 64), offset=1000)
    assert (result.mean, result.snr) == pytest.approx((phantom[:, :64].mean(), 20), rel=0.04)
    assert estimate(phantom[:, :64] - 1100.0, offset=-1000).snr == pytest.approx(200, rel=0.04)


def test_the_pages_tell_limits_and_dates_in_plain_words(run, phantom):
    Path("in").mkdir()
    for month in (1, 2):
        Path(f"in/{month}.dcm").write_bytes(
            w.dicom(phantom, StudyDate=f"20260{month}01", Manufacturer="<b>Maker")
        )
    Path("in/cut.png").write_bytes(b"\x89PNG\r\n\x1a\n")
    run("estimate", "in", "--roi", 64, 0, 24, 24, "--require", "std<8", "--report", "out", "--quick")
    pages = {
        path.name: re.sub(r'base64,[^"]*|<s(tyle|cript)>.*?</s', "", path.read_text("utf-8"), flags=re.S)
        for path in Path("out").iterdir()
    }
    assert len(pages) == 3
    for page in pages.values():
        assert "too high by" in page and 'class="doubt"' in page and "<b>Maker" not in page
        assert not re.search(r"`|\s--\w|few_regions|requirement_failed", page)
    index = pages["index.html"]
    assert (
        "against the date" in index and "against the ISO" not in index and index.count('class="error"') == 1
    )


@pytest.mark.parametrize(
    ("value", "ends", "shown"),
    [
        (2.3456, (1.2987, 4.2111), "2.3 (1.3 to 4.2)"),
        (10.0312, (9.981, 10.083), "10.03 (9.98 to 10.08)"),
        (12345.6, (11800, 12900), "12300 (11800 to 12900)"),
        (0.31, (0, None), "0.31 (0 to inf)"),
        (2.2e-12, (0, 0.28867), "2.2e-12 (0 to 0.289)"),
        (3.14159e-12, (3e-12, 3.3e-12), "3.14e-12 (3.00e-12 to 3.30e-12)"),
    ],
)
def test_a_figure_has_the_digits_that_its_interval_supports(value, ends, shown):
    assert f"{rounded(value, ends)} ({span(value, ends)})" == shown


def test_the_index_judges_by_the_present_limits_and_links_to_earlier_pages(run):
    """The stored record has a std of 12, and missed the limits of its own run."""
    np.save("a.npy", np.random.default_rng(0).normal(0, 12, (48, 48)))
    options = "estimate", "a.npy", "gone", "--quick", "-o", "out", "--resume"
    run(*options, "--require", "std<5", "--fail-above", 6)
    Path("old").mkdir(), Path("old/a.html").touch()
    Path("out").write_text(
        Path("out").read_text().replace('"std"', '"pictures": {"report": "old/a.html"}, "std"', 1)
    )
    for limits, told in (((), []), (("--fail-above", 8), ["at most 8"])):
        run(*options, "--report", "new", *limits)
        page = Path("new/index.html").read_text("utf-8")
        assert re.findall(r"must be (.*?),", page) == told and 'href="../old/a.html"' in page
