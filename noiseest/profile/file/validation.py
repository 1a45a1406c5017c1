"""Checking a profile's JSON, so that damage is named by its place in the file."""

import json
import math
from importlib.resources import files
from typing import Any

import numpy as np

# What each keyword of the schema asks of an entry.
REQUIREMENTS = {
    "type": "must be of the type {}",
    "const": "must be {}",
    "enum": "must be {}",
    "minimum": "must be at least {}",
    "maximum": "must be at most {}",
    "exclusiveMinimum": "must be above {}",
    "minItems": "must have at least {} entries",
    "maxItems": "must have at most {} entries",
}


class DamageError(Exception):
    """What is wrong with a file. Its message goes on after "The profile is damaged:"."""


def parsed(text: str) -> Any:
    """Return the JSON's values. NaN and infinite numbers stay text, so that the schema refuses them."""

    def finite(number: str) -> float | str:
        return float(number) if math.isfinite(float(number)) else number

    if "\N{REPLACEMENT CHARACTER}" in text:
        raise DamageError("its text is not in UTF-8")
    try:
        return json.loads(text, parse_float=finite, parse_int=finite, parse_constant=finite)
    except json.JSONDecodeError as error:
        is_whole = not text.startswith("{") or text.count("{") <= text.count("}")
        raise DamageError(f"line {error.lineno} is not valid JSON" if is_whole else "it is cut off") from None
    except RecursionError:
        raise DamageError("it is not valid JSON") from None


def check_schema(document: dict[str, Any]) -> None:
    """Name the first entry that breaks `profile.schema.json`."""
    from jsonschema import Draft202012Validator

    schema = json.loads((files("noiseest") / "profile.schema.json").read_bytes())
    for error in Draft202012Validator(schema).iter_errors(document):
        place, wanted = error.json_path, error.validator_value
        if error.validator == "required":
            place, fault = f"{place}.{min(set(wanted) - set(error.instance))}", "is missing"
        else:
            fault = REQUIREMENTS[error.validator].format(" or ".join(map(str, np.ravel(wanted))))
        raise DamageError(f"{place.removeprefix('$.')} {fault}")


def check_consistency(document: dict[str, Any]) -> None:
    """Check how the entries go together, which a schema cannot say."""
    channels, spectra = document["channels"], document["spectra"]
    require(any(one["noise"] for one in channels), "channels", "hold the noise of at least one channel")
    cells = [one["mosaic_cell"] for one in channels]
    in_order = not any(cells) or cells == [[0, 0], [0, 1], [1, 0], [1, 1]] * (len(cells) // 4)
    require(in_order, "channels", "be the four planes of a mosaic in reading order, or have no mosaic_cell")
    if colours := document["channel_correlation"]:
        is_valid = len(channels) >= 3 and is_correlation_matrix(colours)
        require(is_valid, "channel_correlation", "be the correlation matrix of three of the channels")
    for index, channel in enumerate(channels):
        for key in ("noise", "dark"):
            if channel[key]:
                check_noise_entry(channel[key], f"channels[{index}].{key}", len(spectra))
    for index, spectrum in enumerate(spectra):
        power = spectrum["power"]
        require(is_square(power) and np.any(power), f"spectra[{index}].power", "be square, with a mean of 1")
        require(is_square(spectrum["slant"] or []), f"spectra[{index}].slant", "be square")


def check_noise_entry(noise: dict[str, Any], place: str, spectra: int) -> None:
    knots, levels = noise["curve"]["intensity"], noise["curve"]["level"]
    require(knots == sorted(knots), f"{place}.curve.intensity", "rise")
    require(len(levels) == len(knots), f"{place}.curve.level", "have one entry for each intensity")
    require(noise["intensities"] == sorted(noise["intensities"]), f"{place}.intensities", "rise")
    require(noise["spectrum"] < spectra, f"{place}.spectrum", f"be at most {spectra - 1}")


def require(holds: object, place: str, requirement: str) -> None:
    if not holds:
        raise DamageError(f"{place} must {requirement}")


def is_square(rows: list[list[float]]) -> bool:
    return all(len(row) == len(rows) for row in rows)


def is_correlation_matrix(rows: list[list[float]]) -> bool:
    is_symmetric = is_square(rows) and np.allclose(rows, np.transpose(rows))
    return is_symmetric and np.allclose(np.diag(rows), 1) and np.linalg.eigvalsh(rows).min() > 0
