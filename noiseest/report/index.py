"""The index of many reports."""

import base64
import hashlib
import os
import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path, PurePath
from urllib.parse import quote

import numpy as np
from markupsafe import Markup

from noiseest.records import wording
from noiseest.records.limits import Requirement
from noiseest.records.record import Record, level_of, region_of
from noiseest.records.rounding import rounded
from noiseest.report.overview import BatchPoint, overview
from noiseest.report.pages import page

# A report's thumbnail, which lies within this many bytes of its start.
THUMBNAIL_TAG = re.compile(rb'<meta name="thumbnail" content="(data:image/jpeg;base64,[A-Za-z0-9+/=]+)">')
THUMBNAIL_REACH = 2**15
# The fields of a row that are counted, and what is said of one and of several.
OUTCOME_PHRASES = (
    ("limits_missed", "fails a limit", "fail a limit"),
    ("doubts", "is doubtful", "are doubtful"),
    ("error", "has no result", "have no result"),
)


@dataclass(frozen=True, slots=True)
class IndexRow:
    """A record's row. `keys` sort its `figures`: the noise, the interval's span, the tail and the SNR."""

    name: str
    detail: str  # the region, and what the file states
    report: str | None  # the path of its own page
    figures: list[str]
    keys: tuple[float, float, float, float]
    remark: str
    doubts: str
    limits_missed: list[str]
    error: str
    point: BatchPoint | None

    @staticmethod
    def of(record: Record, report: str | None = None) -> "IndexRow":
        low, high = record.get("std_ci") or record.get("sigma_ci") or (1, 1)
        std, *others = wording.figures(record)
        stated, is_ok = record.get("metadata") or {}, record["status"] == "ok"
        details = (
            region_of(record),
            "iso" in stated and f"ISO {stated['iso']}",
            str(stated.get("taken", ""))[:10],
        )
        return IndexRow(
            name=record["file"],
            detail=", ".join(str(detail) for detail in details if detail),
            report=report,
            figures=[
                wording.with_unit(std, record) if record.get("std") else std,
                *others,
                wording.snr_of(record),
            ],
            keys=(
                level_of(record),
                high / low if low and high else 1e9,
                record.get("nu") or 1e9,
                record.get("snr") or 0,
            ),
            remark=wording.remark(record) if is_ok else "",
            doubts=wording.doubts_in_words(record),
            limits_missed=wording.limits_missed(record),
            error="" if is_ok else record.get("error") or "There is no estimate.",
            point=BatchPoint.of(record),
        )

    def link_from(self, folder: Path) -> str | None:
        """Return the URL of the page. An earlier run may have put it in another folder than the index."""
        return self.report and quote(os.fsencode(Path(os.path.relpath(self.report, folder)).as_posix()))

    @property
    def thumbnail(self) -> str | None:
        """Return a small picture as a URL. The report holds it, so that the index has those of earlier runs too."""
        if not self.report:
            return None
        with suppress(OSError), open(self.report, "rb") as stream:
            if found := THUMBNAIL_TAG.search(stream.read(THUMBNAIL_REACH)):
                return found[1].decode()
        return None


def summary(rows: list[IndexRow]) -> str:
    """State the median and the quartiles of the noise, and count the records that need a look."""
    sentences = []
    if levels := [row.keys[0] for row in rows if row.keys[0]]:
        low, median, high = map(rounded, np.quantile(levels, [0.25, 0.5, 0.75]))
        sentences.append(f"The median noise is {median}, and the middle half lies between {low} and {high}.")
    outcomes = [
        f"{count} {one if count == 1 else several}"
        for key, one, several in OUTCOME_PHRASES
        if (count := sum(bool(getattr(row, key)) for row in rows))
    ]
    if outcomes:
        sentences.append(f"Among them, {', and '.join(outcomes)}.")
    return " ".join(sentences)


def short_names(names: set[str]) -> dict[str, str]:
    """Return the shortest end of each path that tells it from all the others."""
    parts = {name: PurePath(name).parts for name in names}
    endings = Counter(own[start:] for own in parts.values() for start in range(len(own)))
    short = {}
    for name, own in parts.items():
        unique = (own[start:] for start in reversed(range(len(own))) if endings[own[start:]] == 1)
        short[name] = os.path.join(*next(unique, (name,)))
    return short


def index_page(rows: list[IndexRow], folder: Path, requirements: Sequence[Requirement]) -> bytes:
    """Return the page for this folder: a summary, the plots of the batch, and a table with the noisiest first."""
    script = (files(__package__) / "templates" / "sort.js").read_text()
    names = {row.name for row in rows}
    images = f"{len(names)} image{'s' * (len(names) != 1)}"
    has_regions = len({row.point.region for row in rows if row.point}) > 1
    return page(
        "index.html",
        f"Noise in {len(rows)} regions of {images}" if has_regions else f"Noise in {images}",
        rows=sorted(rows, key=lambda row: -row.keys[0]),
        folder=folder,
        short=short_names(names),
        summary=summary(rows),
        plots=overview([row.point for row in rows if row.point], requirements),
        script=Markup(script),
        script_digest=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
    )
