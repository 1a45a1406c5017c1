"""AcceptanceLimits on a record's figures, as `--require` and `--fail-above` set them."""

import math
import operator
import re
from collections.abc import Iterable
from dataclasses import dataclass

from noiseest.checks import check_amount
from noiseest.errors import InputError
from noiseest.records.codes import LIMIT_CODES, UNMET, kind_of
from noiseest.records.record import Record, level_of
from noiseest.records.rounding import rounded
from noiseest.records.wording import tails_tested, with_unit

# The numbers at the top level of a record, and those of them that are in the image's units.
IN_UNITS = ("std", "sigma", "std_max", "fixed_pattern_std", "mean")
LIMIT_KEYS = (*IN_UNITS, "snr", "nu", "plane_correlation")
RELATIONS = {"<": operator.lt, ">": operator.gt, "<=": operator.le, ">=": operator.ge}
RELATION_WORDS = {"<": "below", ">": "above", "<=": "at most", ">=": "at least"}


@dataclass(frozen=True)
class Requirement:
    """One limit, such as std < 8."""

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
        if found[1] not in LIMIT_KEYS:
            raise InputError(f"--require knows no number {found[1]!r}. Use one of {', '.join(LIMIT_KEYS)}.")
        return Requirement(found[1], found[2], float(found[3]))

    def value_in(self, record: Record) -> float | None:
        """Return the figure that is limited, if there is one. A `nu` of null is infinite if the tails were tested."""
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
        wanted = f"{RELATION_WORDS[self.relation]} {amount(f'{self.limit:g}')}"
        value = self.value_in(record)
        if value is None or value == math.inf:
            return f"{name} must be {wanted}, but {'there is none' if value is None else 'the tails are Gaussian'}."
        excess = abs(value - self.limit)
        share = f" ({rounded(100 * excess / abs(self.limit), digits=2)}%)" if self.limit else ""
        shown = rounded(value, [self.limit], digits=3)
        by = f"too {'high' if '<' in self.relation else 'low'} by {rounded(excess, digits=2)}{share}"
        return f"{name} must be {wanted}, but is {shown}: {by}."


@dataclass(frozen=True)
class AcceptanceLimits:
    """All the limits of a run."""

    requirements: tuple[Requirement, ...] = ()
    fail_above: float | None = None  # on `std`, or on `sigma` where there is none

    @staticmethod
    def parse(requirements: Iterable[str], fail_above: float | None) -> "AcceptanceLimits":
        if fail_above is not None:
            check_amount("--fail-above", fail_above)
        return AcceptanceLimits(tuple(map(Requirement.parse, requirements)), fail_above)

    def missed_by(self, record: Record) -> list[tuple[str, Requirement]]:
        """Return each limit that a record misses, with the code of its warning."""
        missed = [(UNMET, one) for one in self.requirements if not one.is_met(record)]
        if self.fail_above is not None and level_of(record) > self.fail_above:
            key = "std" if record.get("std") else "sigma"
            missed.insert(0, ("above_limit", Requirement(key, "<=", self.fail_above)))
        return missed

    def are_missed(self, record: Record) -> bool:
        return bool(self.missed_by(record))

    def judged(self, record: Record) -> Record:
        """Return the record with a warning for each missed limit, in place of any from an earlier run."""
        warnings = [warning for warning in record.get("warnings", []) if warning["code"] not in LIMIT_CODES]
        warnings += [
            {"code": code, "message": one.failure(record), "kind": kind_of(code)}
            for code, one in self.missed_by(record)
        ]
        outcomes = [{**vars(one), "met": one.is_met(record)} for one in self.requirements]
        return record | {"warnings": warnings} | ({"requirements": outcomes} if outcomes else {})
