"""Reading a stored file of records line by line, and refusing one that cannot be added to."""

import codecs
import json
from collections.abc import Iterator
from typing import BinaryIO


class CannotResumeError(Exception):
    """A stored file cannot be resumed. The message is a clause with the cause, and a remedy if it has its own."""


class StoredLines:
    """The lines of a UTF-8 file of records. It notes their ending, and where a crash has torn the last."""

    def __init__(self, stream: BinaryIO) -> None:
        self.stream = stream
        self.number = self.start = self.end = 0
        self.last = ""
        self.newline = "\n"
        self.torn: int | None = None  # where a torn last record starts

    def __iter__(self) -> Iterator[str]:
        for line in self.stream:
            self.number, self.start, self.end = self.number + 1, self.end, self.end + len(line)
            if self.number == 1:
                # A file of nothing but the zeros that a crash leaves has no encoding.
                if not (encoding := json.detect_encoding(line.rstrip(b"\0"))).startswith("utf-8"):
                    raise CannotResumeError(f"it is encoded as {encoding.upper()}. Save it as UTF-8")
                if b"\r" in line.rstrip(b"\r\n"):
                    raise CannotResumeError(
                        "its lines end in a bare carriage return. Save it with LF or CRLF"
                    )
                line = line.removeprefix(codecs.BOM_UTF8)
                self.newline = "\r\n" if line.endswith(b"\r\n") else "\n"
            try:
                # A last line may end within a letter, or in the zeros that a crash leaves.
                self.last = codecs.utf_8_decode(line.rstrip(b"\0"), "strict", line.endswith(b"\n"))[0]
            except UnicodeDecodeError:
                raise CannotResumeError(f"line {self.number} is not UTF-8. Save the file as UTF-8") from None
            if not self.last and line:
                self.torn = self.start
            yield self.last

    def reject(self, may_be_torn: bool) -> None:
        """Deal with a line that is no record. Only an unfinished last one is ever given up."""
        if not may_be_torn or self.last.endswith("\n"):
            raise CannotResumeError(
                f"line {self.number} holds something else than noiseest's output in this --format. "
                "Check the format, or remove the line"
            )
        self.torn = self.start
