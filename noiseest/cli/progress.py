"""What a batch tells on standard error: warnings and errors, and on a terminal a bar and a closing count."""

import shutil
import sys
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from contextlib import AbstractContextManager, closing, contextmanager, nullcontext
from typing import Any

from noiseest.cli.messages import is_quiet, note, say, warn
from noiseest.records.codes import DOUBT, UNMET
from noiseest.records.record import Record, outcome
from noiseest.records.wording import title_of


class Progress:
    """Counts the outcomes of `total` records, among them those of an earlier run that is resumed."""

    def __init__(self, total: int) -> None:
        self.total, self.skipped = total, 0
        self.outcomes = Counter[str]()
        self.bar: Any = None

    def follow(self, records: Generator[Record, None, None], take: Callable[[Record], object]) -> None:
        """Hand each record to `take`, and tell of its notes, its doubts, its missed limits or its error."""
        with closing(records), self.bar_shown():
            for record in records:
                notes = record.pop("notes", []) + [
                    f"{warning['code']}: {warning['message']}"
                    for warning in record["warnings"]
                    if warning["kind"] == DOUBT or warning["code"] == UNMET
                ]
                with self.bar_hidden():
                    take(record)
                    for message in notes:
                        warn(f"{title_of(record)}: {message}")
                    if "error" in record:
                        say(f"{title_of(record)}: error: {record['error']}")
                self.outcomes[outcome(record)] += 1
                if self.bar is not None:
                    self.bar.update()

    def note(self, message: str) -> None:
        with self.bar_hidden():
            note(message)

    def skip(self) -> None:
        """Count an input that an earlier run has done, without letting it shorten the predicted time."""
        self.skipped += 1
        if self.bar is not None:
            self.bar.n = self.bar.initial = self.bar.last_print_n = self.bar.n + 1

    @contextmanager
    def bar_shown(self) -> Iterator[None]:
        if self.total == 1 or is_quiet() or not sys.stderr.isatty():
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
        say(counts + (f" ({self.skipped} from the earlier run)" if self.skipped else ""))

    def bar_hidden(self) -> AbstractContextManager[None]:
        return nullcontext() if self.bar is None else self.bar.external_write_mode()
