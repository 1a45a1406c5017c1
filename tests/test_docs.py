import dataclasses
import inspect
import re
import shlex
import shutil
from pathlib import Path

import nibabel
import numpy as np
import pydicom
import pytest
import tifffile
from astropy.io import fits

import noiseest

ROOT = Path(__file__).parents[1]
PAGES = "tutorial", "results", "api", "profiles", "denoising", "laboratory", "repeats", "stacks", "formats"
NUMBER = r"-?\d+\.?\d*"
# Each month of the phantom's recipe costs two report pages. The first and the last are enough.
MIDDLE_MONTHS = "6.1, 5.9, 6.2, 6.4, "


def blocks(page):
    return re.findall(r"```(\w+)\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_page(page, run, capsys):
    """Run a page's code in order, check each output that it shows, and return what its commands printed."""
    shutil.copytree(ROOT / "sample_images", "sample_images")
    printed, last = [], ""
    for language, code in blocks(page):
        if language == "python":
            exec(code.replace(MIDDLE_MONTHS, ""), {})
            last = capsys.readouterr().out
        elif language == "sh":
            # Pipes, the set-up and the tests themselves are run by .ci/run.
            for line in code.replace("python run.py", "noiseest").splitlines():
                command, _, otherwise = line.partition(" || ")
                if line.startswith("noiseest ") and "|" not in command and line != "noiseest test":
                    result = run(*shlex.split(command)[1:])
                    assert result.exit_code == (3 if otherwise else 0), line
                    printed.append(last := result.stdout)
        else:
            assert re.sub(NUMBER, "", last).split() == re.sub(NUMBER, "", code).split()
            found, shown = ([float(number) for number in re.findall(NUMBER, text)] for text in (last, code))
            assert found == pytest.approx(shown, rel=0.02)
    return printed


@pytest.mark.parametrize("page", ["README.md", *(f"docs/{name}.md" for name in PAGES)])
def test_a_page_runs_and_says_what_it_shows(page, run, capsys):
    run_page(page, run, capsys)


def test_the_recipes_run_and_find_the_noise_that_they_made(run, capsys):
    printed = run_page("docs/recipes.md", run, capsys)
    levels = [float(text.splitlines()[1].split()[0]) for text in printed if text]
    assert levels[0] == pytest.approx(6, rel=0.05) and levels[-2] == pytest.approx(15, rel=0.01)
    assert levels[-1] == pytest.approx(10, rel=0.05)
    assert Path("checks.csv").read_text().count("too high by") == 2
    assert abs(np.median(tifffile.imread("clean.tif")[tifffile.imread("cells.tif") < 104]) - 103) < 0.7
    assert {fits.getval(name, "CRVAL1") for name in ("clean.fits", "rms.fits")} == {83.8}
    assert pydicom.dcmread("denoised.dcm").pixel_array[80:180, 80:180].std() < 3
    assert nibabel.load("denoised.nii.gz").header.get_zooms()[:3] == (2, 2, 2)


@pytest.mark.parametrize("name", noiseest.__all__)
def test_the_api_page_is_complete(name):
    page, thing = (ROOT / "docs" / "api.md").read_text(), getattr(noiseest, name)
    if inspect.isclass(thing) and issubclass(thing, Exception):
        assert f"| `{name}` |" in page
        return
    # Each has a heading of its own, or a row in a table.
    (section,) = re.findall(rf"^### `{name}`\n(?s:.*?)\n#|^\| `{name}\(.*", page, re.MULTILINE)
    members = set(inspect.signature(thing).parameters)
    if dataclasses.is_dataclass(thing):
        # Fields that take no part in comparisons are working data for the pictures.
        members = {field.name for field in dataclasses.fields(thing) if field.compare}
        members |= {
            member for member in dir(thing) if member[0] != "_" and member not in thing.__dataclass_fields__
        }
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`(.*?)`", section))))
    assert members <= named


@pytest.mark.parametrize(
    "page", [*sorted((ROOT / "docs").glob("*.md")), ROOT / "README.md"], ids=lambda page: page.name
)
def test_every_link_leads_somewhere(page):
    for target, anchor in re.findall(r"(?:\]\(|src=\")([\w./-]*)#?([\w-]*)[)\"]", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            ]
