"""Records and names in words, for the terminal and the pages."""

import re

from noiseest.records.codes import DOUBT, PHRASES
from noiseest.records.record import Record, band_name, codes

# Controls, undecodable bytes, and the marks that end a line or turn its direction.
UNPRINTABLE = re.compile("[\0-\x1f\x7f-\x9f\ud800-\udfff\u2028-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Spell out control characters and undecodable bytes, so that a name stays one line of plain text."""
    return UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)


def number(value: float | None, missing: str = "-") -> str:
    return missing if value is None else f"{value:.4g}"


def span(interval: list[float | None] | None) -> str:
    return "-" if interval is None else f"{number(interval[0], 'inf')} to {number(interval[1], 'inf')}"


COLUMNS = ("std", "95 % interval", "nu")


def figures(entry: Record) -> list[str]:
    """Return the `COLUMNS` of a record or of one of its channels."""
    if entry["status"] != "ok":
        return ["-"] * len(COLUMNS)
    nu = (
        f"{entry['nu']:.3g}"
        if entry["nu"]
        else "inf"
        if tails_tested(entry.get("nu_ci"), entry.get("method"))
        else "-"
    )
    return [number(entry["std"]), span(entry.get("std_ci")), nu]


def planes_in_words(axes: str) -> str:
    return "slices" if "Z" in axes else "frames" if "F" in axes else "bands"


def plane_in_words(record: Record, plane: Record) -> str:
    """Return a plane's name, with the file's own name of its band."""
    own = band_name(record.get("band_names"), plane["name"])
    return f"{plane['name']} ({own})" if own else plane["name"]


def tails_tested(nu_ci: object, method: str | None) -> bool:
    """An infinite nu is a finding only if the tails were tested. The two means test them, but have no interval."""
    return nu_ci is not None or method in ("geometric", "arithmetic")


def phrase(entry: Record) -> str:
    """Describe the noise in plain words."""
    found = codes(entry)
    return ", ".join(words for code, words in PHRASES.items() if code in found)


def remark(entry: Record) -> str:
    """Return what stands beside the figures of a record."""
    if entry["status"] != "ok":
        return entry.get("error") or "no estimate"
    parts = [
        entry["nu"]
        and f"Student-t, sigma {number(entry['sigma'])}"
        + ("" if entry["std"] else f" from {span(entry['sigma_ci'])}" * bool(entry["sigma_ci"])),
        entry.get("fixed_pattern_std") is not None and f"fixed pattern {number(entry['fixed_pattern_std'])}",
        phrase(entry),
        codes(entry, DOUBT) and f"doubtful: {', '.join(codes(entry, DOUBT))}",
    ]
    return "; ".join(str(part) for part in parts if part)


def sentence(record: Record) -> str:
    """Say what a record with an estimate found."""
    key = "std" if record["std"] else "sigma"
    amount = number(record[key]) + (
        f" (95 % interval {span(record[f'{key}_ci'])})" if record[f"{key}_ci"] else ""
    )
    subject = "The temporal noise" if record["method"] == "repeats" else "The noise"
    text = f"{subject} has a {'standard deviation' if record['std'] else 'scale'} of {amount}, in the file's own units."
    traits = [
        record["nu"]
        and f"heavy-tailed (nu = {record['nu']:.3g}{'' if record['std'] else ', so without a variance'})",
        phrase(record),
    ]
    text += f" It is {', '.join(filter(None, traits))}." * any(traits)
    if record["fixed_pattern_std"] is not None:
        text += f" The fixed pattern is {number(record['fixed_pattern_std'])}."
    return text


def curve_in_words(curve: Record, channel: str = "gray") -> str:
    """State the gain and the read noise, or the looks of speckle. Empty if the curve has none of them."""
    subject = "The" if channel == "gray" else f"In {channel}, the"
    if looks := curve.get("looks"):
        return f"{subject} noise is speckle of {looks:.3g} looks."
    if not (gain := curve["gain"]):
        return ""
    text = (
        f"{subject} gain is {number(gain)} pixel values per electron (95 % interval {span(curve.get('gain_ci'))}), "
        f"or {number(1 / gain)} electrons per pixel value."
    )
    if read_noise := curve.get("read_noise"):
        text += f" The read noise is {read_noise:.3g} pixel values, or {read_noise / gain:.3g} electrons."
    return text
