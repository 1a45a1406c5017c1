"""Reading values out of JSON, so that one which is missing or wrong is named by its place."""

import math
from dataclasses import dataclass

import numpy as np

from noiseest.arrays import Array


class DamageError(Exception):
    """Its message goes on after "The profile is damaged:"."""


@dataclass(frozen=True)
class Entry:
    """A value of the file. It is false if it is null."""

    value: object
    place: str = ""  # such as channels[0].noise.gain

    def __bool__(self) -> bool:
        return self.value is not None

    def __getitem__(self, key: str) -> "Entry":
        place = f"{self.place}.{key}".lstrip(".")
        if not isinstance(self.value, dict):
            raise self.must_be("an object")
        if key not in self.value:
            raise DamageError(f"{place} is missing")
        return Entry(self.value[key], place)

    def get(self, key: str) -> "Entry":
        """Return a value that earlier releases did not write, and which is then null."""
        return Entry(None) if isinstance(self.value, dict) and key not in self.value else self[key]

    def must_be(self, wanted: str) -> DamageError:
        return DamageError(f"{self.place or 'it'} must be {wanted}")

    def items(self, count: int | None = None) -> list["Entry"]:
        if not isinstance(self.value, list) or count not in (None, len(self.value)):
            raise self.must_be("a list" if count is None else f"a list of {count}")
        return [Entry(item, f"{self.place}[{index}]") for index, item in enumerate(self.value)]

    def text(self) -> str:
        if not isinstance(self.value, str):
            raise self.must_be("text")
        return self.value

    def flag(self) -> bool:
        if not isinstance(self.value, bool):
            raise self.must_be("true or false")
        return self.value

    def number(self, least: float = -math.inf, most: float = math.inf) -> float:
        value = self.value
        if isinstance(value, bool) or not isinstance(value, int | float) or not abs(value) < 1e308:
            raise self.must_be("a number")
        if not least <= value <= most:
            raise self.must_be(f"at least {least:g}" if value < least else f"at most {most:g}")
        return float(value)

    def positive(self) -> float:
        if self.number() <= 0:
            raise self.must_be("above 0")
        return self.number()

    def count(self, least: int = 1, most: float = math.inf) -> int:
        if not self.number(least, most).is_integer():
            raise self.must_be("a whole number")
        return int(self.number())

    def rising(self, count: int | None = None) -> Array:
        values = np.array([item.number() for item in self.items(count)])
        if not len(values) or (np.diff(values) < 0).any():
            raise self.must_be("a list of rising numbers")
        return values

    def square(self, least: float, most: float = math.inf) -> Array:
        """Return a matrix with as many columns as rows."""
        if not (rows := self.items()):
            raise self.must_be("a square matrix")
        return np.array([[item.number(least, most) for item in row.items(len(rows))] for row in rows])
