"""What a batch tells on standard error: warnings and errors, and on a terminal a bar and a closing count."""

import shutil
import sys
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import click

from noiseest.records.codes import DOUBT, UNMET
from noiseest.records.record import Record, outcome
from noiseest.records.wording import printable, title_of


def tell(message: str) -> None:
    click.echo(printable(f"Note: {message}"), err=True)


class Progress:
    def __init__(self, total: int, quiet: bool, earlier: Counter[str]) -> None:
        self.total, self.quiet, self.outcomes = total, quiet, Counter(earlier)
        self.skipped = 0
        self.bar: Any = None

    @contextmanager
    def shown(self) -> Iterator[None]:
        if self.total == 1 or self.quiet or not sys.stderr.isatty():
            yield
            return
        from tqdm import tqdm

        tqdm.monitor_interval = 0  # its thread would be forked along with the workers
        layout, width = "{bar:24} {n_fmt}/{total_fmt}  {remaining} left", shutil.get_terminal_size()
        with tqdm(
            total=self.total, bar_format=layout, leave=False, ncols=width.columns, nrows=width.lines
        ) as self.bar:
            yield
        counts = ", ".join(f"{self.outcomes[key]} {key}" for key in ("ok", "warned", "failed"))
        click.echo(counts + (f" ({self.skipped} from the earlier run)" if self.skipped else ""), err=True)

    def note(self, message: str) -> None:
        if not self.quiet:
            with nullcontext() if self.bar is None else self.bar.external_write_mode():
                tell(message)

    def skip(self) -> None:
        self.skipped += 1
        if self.bar is not None:
            self.bar.n = self.bar.initial = self.bar.last_print_n = self.bar.n + 1

    @contextmanager
    def reporting(self, record: Record) -> Iterator[None]:
        """Take the bar away while a record is written, and then tell of its doubts, missed limits or error."""
        with nullcontext() if self.bar is None else self.bar.external_write_mode():
            yield
            self.outcomes[outcome(record)] += 1
            doubts = [
                warning
                for warning in record["warnings"]
                if (warning["kind"] == DOUBT or warning["code"] == UNMET) and not self.quiet
            ]
            messages = [f"{warning['code']}: {warning['message']}" for warning in doubts]
            for message in [f"error: {record['error']}"] if "error" in record else messages:
                click.echo(printable(f"{title_of(record)}: {message}"), err=True)
        if self.bar is not None:
            self.bar.update()
