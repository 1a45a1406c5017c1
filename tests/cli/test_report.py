import base64
import re
from html.parser import HTMLParser
from pathlib import Path

import imageio.v3 as iio
import pytest

NAME = "<img src=x onerror=alert(1)> & $x^$.png"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, attribute):
        return [attributes[attribute] for _, attributes in self.tags if attribute in attributes]


def test_the_index_ranks_by_noise_across_a_resumed_run(run, noisy):
    iio.imwrite("quiet.png", noisy // 2)
    iio.imwrite("a.png", noisy)
    Path("a.png").rename(NAME)
    options = ["missing.png", "--aggregate", "geometric", "--report", "out", "-o", "out.json", "--resume"]
    run("estimate", "quiet.png", *options)
    run("estimate", "quiet.png", NAME, *options)
    page = Page("out/index.html")
    assert page.text.index(NAME) < page.text.index("quiet.png") < page.text.index("missing.png")
    assert [Path("out", link).is_file() for link in page.values("href")] == [True, True]
    assert not page.values("onerror")


def test_the_report_is_self_contained_and_names_stay_text(run, noisy):
    iio.imwrite("a.png", noisy.clip(0, 130))
    Path("a.png").rename(NAME)
    (record,) = run("estimate", NAME, "--report", "a.html").records
    page = Page("a.html")
    assert NAME in page.text
    assert float(re.search(r"deviation of (\S+)", page.text)[1]) == pytest.approx(record["std"], abs=0.05)
    assert record["warnings"][0]["message"].split(" If ")[0] in page.text and "--range" not in page.text
    assert not page.values("href") and not page.values("onerror") and "script" not in dict(page.tags)
    images = [
        base64.b64decode(source.removeprefix("data:image/png;base64,")) for source in page.values("src")
    ]
    assert len(images) == 7  # image, map, residuals, spectrum, overlay and two histograms
    assert all(iio.imread(image).std() > 0 for image in images)
