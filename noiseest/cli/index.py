"""The index of a batch's reports, earlier runs included."""

import os
from collections.abc import Iterator

from noiseest.cli.job import Job
from noiseest.records.limits import judged
from noiseest.records.record import Record, roi_of
from noiseest.report.index import Entry, index_page


class Index:
    def __init__(self, job: Job) -> None:
        self.job = job
        self.regions = dict[object, Job]((one.settings.roi, one) for one in job.each_region())
        self.entries: list[Entry] = []
        self.unfinished: dict[object, Entry] = {}  # records that a CSV file holds only some rows of

    def add(self, record: Record) -> None:
        job = self.regions[roi_of(record)]
        # CSV stores no picture's path, and may guard the name against formulas.
        names = record["file"], record["file"].removeprefix("'")
        stored = record.get("pictures", {}).get("report")
        is_ok = record["status"] == "ok"
        paths = [stored, *(str(job.picture_paths(name)["report"]) for name in names)] if is_ok else []
        report = next(filter(os.path.isfile, filter(None, paths)), None)
        # An earlier run may have had other limits.
        entry = Entry.of(judged(record, job.requirements) if is_ok else record, report)
        if record.get("whole", True):
            self.unfinished.pop((names[1], job.settings.roi), None)
            self.entries.append(entry)
        else:
            self.unfinished[names[1], job.settings.roi] = entry

    def page(self) -> Iterator[bytes]:
        return index_page([*self.entries, *self.unfinished.values()], self.job.requirements)
