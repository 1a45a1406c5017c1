"""Records and names in words, for the terminal and the pages."""

import re

from noiseest.records.record import Record

# Controls, undecodable bytes, and the marks that end a line or turn its direction.
UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Spell out control characters and undecodable bytes, so that a name stays one line of plain text."""
    return UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def number(value: float | None, missing: str = "-") -> str:
    return missing if value is None else f"{value:.4g}"


def span(interval: list[float | None] | None) -> str:
    return "-" if interval is None else f"{number(interval[0], 'inf')} to {number(interval[1], 'inf')}"


def codes(entry: Record) -> list[str]:
    return [warning["code"] for warning in entry.get("warnings", [])]


COLUMNS = ("sigma", "95 % interval", "nu", "std")


def figures(entry: Record) -> list[str]:
    """Return the `COLUMNS` of a record or of one of its channels."""
    if entry["status"] != "ok":
        return ["-"] * len(COLUMNS)
    return [number(entry["sigma"]), span(entry["sigma_ci"]), number(entry["nu"], "inf"), number(entry["std"])]


def sentence(record: Record) -> str:
    """Say what a record with an estimate found."""
    sigma = number(record["sigma"])
    if record["sigma_ci"]:
        sigma += f" (95 % interval {span(record['sigma_ci'])})"
    if record["distribution"] == "gaussian":
        return f"The noise looks Gaussian, with a standard deviation of {sigma}, in the file's own units."
    std = (
        "It has no standard deviation."
        if record["std"] is None
        else f"Its standard deviation is {number(record['std'])}."
    )
    return (
        f"The noise has heavier tails than a Gaussian: it follows a Student-t law with nu = {record['nu']:.3g} "
        f"and a scale sigma of {sigma}, in the file's own units. {std}"
    )
