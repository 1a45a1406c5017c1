"""Records and names in words, for the terminal and the pages."""

import re

from noiseest.records.codes import DOUBT, DOUBT_PHRASES, LIMIT_CODES, PHRASES
from noiseest.records.record import Record, band_name, codes, region_of
from noiseest.records.rounding import rounded, span

# Controls, undecodable bytes, and the marks that end a line or turn its direction.
UNPRINTABLE = "[\0-\x1f\x7f-\x9f\ud800-\udfff\u2028-\u202e\u2066-\u2069]"
COLUMNS = ("std", "95 % interval", "nu")
METHODS = {
    "learned": "by the neural network",
    "likelihood": "by a Student-t fit to its plain areas",
    "photon": "by a fit of photon noise",
    "stack": "with the scene cancelled by the other planes",
    "repeats": "from the differences between exposures",
    "geometric": "as the geometric mean over its constant regions",
    "arithmetic": "as the arithmetic mean over its constant regions",
    "mixed": "by the method that suits each plane",
}


def printable(text: str) -> str:
    """Spell out control characters and undecodable bytes, so that a name stays one line of plain text."""
    return re.sub(UNPRINTABLE, lambda found: found[0].encode("unicode_escape").decode(), text)


def number(value: float | None, missing: str = "-") -> str:
    return missing if value is None else f"{value:.4g}"


def figure(entry: Record, key: str) -> str:
    """Return `std` or `sigma`, rounded to what its interval supports."""
    return "-" if entry.get(key) is None else rounded(entry[key], entry.get(f"{key}_ci"))


def interval(entry: Record, key: str) -> str:
    return span(entry[key], entry[f"{key}_ci"]) if entry.get(key) and entry.get(f"{key}_ci") else "-"


def snr_of(entry: Record) -> str:
    """Return the SNR, rounded to the relative precision of `std`."""
    if not entry.get("snr"):
        return "-"
    ends = [entry["snr"] * entry["std"] / end for end in entry.get("std_ci") or () if end]
    return rounded(entry["snr"], ends)


def mean_of(entry: Record) -> str:
    """Return the mean to about a tenth of the noise."""
    mean, level = entry.get("mean"), entry.get("std") or entry.get("sigma")
    return "-" if mean is None or not level else rounded(mean, [mean + level / 3], digits=1)


def unit_of(record: Record) -> str:
    return str((record.get("metadata") or {}).get("unit") or "")


def with_unit(amount: str, record: Record) -> str:
    return f"{amount} {unit_of(record)}".rstrip()


def figures(entry: Record) -> list[str]:
    """Return the `COLUMNS` of a record or of one of its channels."""
    if entry["status"] != "ok":
        return ["-"] * len(COLUMNS)
    without_tail = "inf" if tails_tested(entry.get("nu_ci"), entry.get("method")) else "-"
    return [
        figure(entry, "std"),
        interval(entry, "std"),
        figure(entry, "nu") if entry["nu"] else without_tail,
    ]


def title_of(record: Record, name: str | None = None) -> str:
    """Return the file's name, or a shorter one, with the region if only that was measured."""
    return ", ".join(filter(None, [name or record["file"], region_of(record)]))


def planes_in_words(axes: str) -> str:
    return "slices" if "Z" in axes else "frames" if "F" in axes else "bands"


def plane_in_words(record: Record, plane: Record) -> str:
    """Return a plane's name, with the file's own name of its band."""
    own = band_name(record.get("band_names"), plane["name"])
    return f"{plane['name']} ({own})" if own else plane["name"]


def tails_tested(nu_ci: object, method: str | None) -> bool:
    """Tell whether an infinite nu was measured, and not assumed. The two means measure it without an interval."""
    return nu_ci is not None or method in ("geometric", "arithmetic")


def phrase(entry: Record) -> str:
    """Describe the noise in plain words."""
    found = codes(entry)
    return ", ".join(words for code, words in PHRASES.items() if code in found)


def remark(entry: Record) -> str:
    """Return what describes the noise of a record with an estimate, beyond its figures."""
    scale = figure(entry, "sigma") + f" from {interval(entry, 'sigma')}" * bool(
        not entry["std"] and entry["sigma_ci"]
    )
    pattern = entry.get("fixed_pattern_std")
    parts = [
        entry["nu"] and f"Student-t, sigma {scale}",
        pattern is not None and f"fixed pattern {rounded(pattern)}",
        phrase(entry),
    ]
    return "; ".join(str(part) for part in parts if part)


def doubts_in_words(entry: Record) -> str:
    return ", ".join(DOUBT_PHRASES.get(code, code.replace("_", " ")) for code in codes(entry, DOUBT))


def limits_missed(record: Record) -> list[str]:
    return [
        warning.get("message") or "The noise exceeds the limit."
        for warning in record.get("warnings", [])
        if warning["code"] in LIMIT_CODES
    ]


def sentence(record: Record) -> str:
    """Say what a record with an estimate found."""
    key = "std" if record["std"] else "sigma"
    amount = with_unit(figure(record, key), record)
    amount += f" (95 % interval {interval(record, key)})" * bool(record[f"{key}_ci"])
    subject = "The temporal noise" if record["method"] == "repeats" else "The noise"
    text = f"{subject} has a {'standard deviation' if record['std'] else 'scale'} of {amount}"
    text += "." if unit_of(record) else ", in pixel values."
    traits = [
        record["nu"]
        and f"heavy-tailed (nu = {figure(record, 'nu')}{'' if record['std'] else ', so without a variance'})",
        phrase(record),
    ]
    text += f" It is {', '.join(filter(None, traits))}." * any(traits)
    if record["fixed_pattern_std"] is not None:
        text += f" The fixed pattern is {with_unit(rounded(record['fixed_pattern_std']), record)}."
    return text


def signal_in_words(record: Record) -> str:
    if record.get("mean") is None:
        return ""
    offset = record["settings"].get("offset")
    counted = "" if offset is None else f", counted from {with_unit(f'{offset:g}', record)},"
    snr = f" The signal-to-noise ratio (SNR){counted} is {snr_of(record)}." if record["snr"] else ""
    return f"The mean signal is {with_unit(mean_of(record), record)}.{snr}"


def metadata_in_words(record: Record) -> str:
    stated = record.get("metadata") or {}
    make, model, time = stated.get("make", ""), stated.get("model", ""), stated.get("exposure_time")
    parts = [
        stated.get("modality"),
        model if model.startswith(make) else f"{make} {model}".strip(),
        "iso" in stated and f"ISO {stated['iso']:g}",
        time and (f"1/{1 / time:.0f} s" if time < 0.1 and "iso" in stated else f"{time:g} s"),
        stated.get("taken", "").replace("T", " "),
    ]
    return ", ".join(str(part) for part in parts if part)


def curve_in_words(curve: Record, channel: str = "gray") -> str:
    """State the gain and the read noise, or the looks of speckle. Empty if the curve has none of them."""
    subject = "The" if channel == "gray" else f"In {channel}, the"
    if looks := curve.get("looks"):
        return f"{subject} noise is speckle of {rounded(looks, digits=2)} looks."
    if not (gain := curve["gain"]):
        return ""
    inverse = rounded(1 / gain, [1 / end for end in curve.get("gain_ci") or () if end])
    text = (
        f"{subject} gain is {figure(curve, 'gain')} pixel values per electron "
        f"(95 % interval {interval(curve, 'gain')}), or {inverse} electrons per pixel value."
    )
    if read_noise := curve.get("read_noise"):
        text += f" The read noise is {rounded(read_noise)} pixel values, rounding included."
    return text
