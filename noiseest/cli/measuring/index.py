"""The index of a batch's reports, earlier runs included."""

import os
from collections.abc import Iterable

from noiseest.cli.measuring.job import EstimateJob
from noiseest.cli.measuring.pictures import Picture
from noiseest.images.marks import marked
from noiseest.images.outputs import write_whole
from noiseest.records.record import Record, roi_of
from noiseest.report.index import IndexRow, index_page


class BatchIndex:
    """Collects a row for each record, starting with the `stored` ones, and writes the page at the end."""

    def __init__(self, job: EstimateJob, reports: Picture, stored: Iterable[Record]) -> None:
        self.limits, self.reports = job.limits, reports
        self.jobs = dict[object, EstimateJob]((one.settings.roi, one) for one in job.each_region())
        self.rows: list[IndexRow] = []
        self.unfinished: dict[object, IndexRow] = {}  # records that a CSV file holds only some rows of
        for record in stored:
            self.add(record)

    def add(self, record: Record) -> None:
        # An earlier run may have had other limits.
        is_ok = record["status"] == "ok"
        row = (
            IndexRow.of(self.limits.judged(record), self.report_of(record)) if is_ok else IndexRow.of(record)
        )
        key = record["file"].removeprefix("'"), roi_of(record)
        if record.get("whole", True):
            self.unfinished.pop(key, None)
            self.rows.append(row)
        else:
            self.unfinished[key] = row

    def report_of(self, record: Record) -> str | None:
        """Find a record's page. CSV stores no picture's path, and may guard a name against formulas with a quote."""
        job, names = self.jobs[roi_of(record)], (record["file"], record["file"].removeprefix("'"))
        paths = record.get("pictures", {}).get("report"), *(job.path_of(self.reports, name) for name in names)
        return next((str(path) for path in paths if path and os.path.isfile(path)), None)

    def write(self) -> None:
        rows = [*self.rows, *self.unfinished.values()]
        page = index_page(rows, self.reports.path, self.limits.requirements)
        write_whole(self.reports.index_path, [marked(page, "index")])
