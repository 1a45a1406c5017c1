"""What a batch tells on standard error: warnings and errors, and on a terminal a bar and a closing count."""

import shutil
import sys
import time
from collections import Counter

import click

from noiseest.io.records import Record, outcome
from noiseest.io.wording import printable

BAR = 24


class Progress:
    def __init__(self, total: int, quiet: bool, earlier: Counter[str]) -> None:
        self.total, self.quiet, self.outcomes = total, quiet, Counter(earlier)
        self.visible = total > 1 and not quiet and sys.stderr.isatty()
        self.done = self.skipped = 0
        self.started = time.monotonic()

    def draw(self) -> None:
        if self.visible:
            passed = self.done + self.skipped
            text = f"[{'#' * (BAR * passed // self.total):-<{BAR}}] {passed}/{self.total}"
            if self.done:
                left = round((time.monotonic() - self.started) * (self.total - passed) / self.done)
                text += f"  {left // 3600}:{left // 60 % 60:02}:{left % 60:02} left"
            click.echo(f"\r{text[: shutil.get_terminal_size().columns - 1]}\x1b[K", nl=False, err=True)

    def clear(self) -> None:
        if self.visible:
            click.echo("\r\x1b[K", nl=False, err=True)

    def report(self, record: Record) -> None:
        self.done += 1
        self.outcomes[outcome(record)] += 1
        messages = (
            []
            if self.quiet
            else [f"{warning['code']}: {warning['message']}" for warning in record["warnings"]]
        )
        for message in [f"error: {record['error']}"] if "error" in record else messages:
            click.echo(printable(f"{record['file']}: {message}"), err=True)
        self.draw()

    def finish(self) -> None:
        if self.visible:
            counts = ", ".join(f"{self.outcomes[key]} {key}" for key in ("ok", "warned", "failed"))
            click.echo(counts + (f" ({self.skipped} from the earlier run)" if self.skipped else ""), err=True)
