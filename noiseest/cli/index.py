"""The index of a batch's reports, earlier runs included."""

import os
from collections.abc import Iterator
from typing import Any

from noiseest.cli.job import Job
from noiseest.records.record import Record


class Index:
    def __init__(self, job: Job) -> None:
        from noiseest.report import pages

        self.job, self.pages = job, pages
        self.entries: list[Any] = []
        self.unfinished: dict[str, Any] = {}  # images that a CSV file holds only some rows of

    def add(self, record: Record) -> None:
        # CSV stores no picture's path, and may guard the name against formulas.
        names = record["file"], record["file"].removeprefix("'")
        stored = record.get("pictures", {}).get("report")
        paths = (
            [stored, *(str(self.job.picture_paths(name)["report"]) for name in names)]
            if record["status"] == "ok"
            else []
        )
        entry = self.pages.index_entry(record, next(filter(os.path.isfile, filter(None, paths)), None))
        if record.get("whole", True):
            self.unfinished.pop(names[1], None)
            self.entries.append(entry)
        else:
            self.unfinished[names[1]] = entry

    def page(self) -> Iterator[bytes]:
        return self.pages.index_page([*self.entries, *self.unfinished.values()])
