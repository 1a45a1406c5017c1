"""Limits on a record's figures, as `--require` sets them."""

import math
import operator
import re
from collections.abc import Sequence
from dataclasses import dataclass

from noiseest.errors import InputError
from noiseest.records.codes import UNMET, kind_of
from noiseest.records.record import Record
from noiseest.records.rounding import rounded
from noiseest.records.wording import tails_tested, with_unit

# The numbers at the top level of a record, and those of them that are in the image's units.
IN_UNITS = ("std", "sigma", "std_max", "fixed_pattern_std", "mean")
KEYS = (*IN_UNITS, "snr", "nu", "plane_correlation")
RELATIONS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
WORDS = {"<": "below", ">": "above", "<=": "at most", ">=": "at least"}


@dataclass(frozen=True)
class Requirement:
    key: str
    relation: str
    limit: float

    @staticmethod
    def parse(text: str) -> "Requirement":
        found = re.fullmatch(r"\s*(\w+)\s*([<>]=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*", text)
        if not found or not math.isfinite(float(found[3])):
            raise InputError(
                f"--require needs a key, < or >, and a number, not {text!r}. "
                "Put it in quotes for the shell, as in --require 'std<8'."
            )
        if found[1] not in KEYS:
            raise InputError(f"--require knows no number {found[1]!r}. Use one of {', '.join(KEYS)}.")
        return Requirement(found[1], found[2], float(found[3]))

    def value_in(self, record: Record) -> float | None:
        """A `nu` of null is infinite if the tails were tested."""
        value = record.get(self.key)
        if self.key == "nu" and value is None and tails_tested(record.get("nu_ci"), record.get("method")):
            return math.inf
        return value if isinstance(value, int | float) else None

    def is_met(self, record: Record) -> bool:
        value = self.value_in(record)
        return value is not None and RELATIONS[self.relation](value, self.limit)

    def failure(self, record: Record) -> str:
        """Say by how much a record fails."""

        def amount(text: str) -> str:
            return with_unit(text, record) if self.key in IN_UNITS else text

        name = {"snr": "The SNR", "mean": "The mean", "std_max": "The largest std"}.get(
            self.key, f"The {self.key.replace('_', ' ')}"
        )
        wanted = f"{WORDS[self.relation]} {amount(f'{self.limit:g}')}"
        value = self.value_in(record)
        if value is None or value == math.inf:
            return f"{name} must be {wanted}, but {'there is none' if value is None else 'the tails are Gaussian'}."
        excess = abs(value - self.limit)
        share = f" ({rounded(100 * excess / abs(self.limit), digits=2)}%)" if self.limit else ""
        shown = rounded(value, [self.limit], digits=3)
        by = f"too {'high' if '<' in self.relation else 'low'} by {rounded(excess, digits=2)}{share}"
        return f"{name} must be {wanted}, but is {shown}: {by}."


def judged(record: Record, requirements: Sequence[Requirement]) -> Record:
    """Return the record with the outcome of each requirement, in place of any from an earlier run."""
    if not requirements:
        return record
    outcomes = [{**vars(one), "met": one.is_met(record)} for one in requirements]
    failures = [
        {"code": UNMET, "message": one.failure(record), "kind": kind_of(UNMET)}
        for one in requirements
        if not one.is_met(record)
    ]
    others = [warning for warning in record.get("warnings", []) if warning["code"] != UNMET]
    return record | {"requirements": outcomes, "warnings": others + failures}
