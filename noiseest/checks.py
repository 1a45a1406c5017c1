"""Argument checks shared by the public functions, and the options' fixed vocabularies.

This module imports nothing heavy, so that `--help` can use it.
"""

import math
import numbers
import re
from collections.abc import Collection

from noiseest.errors import InputError

ALGORITHMS = ("mmf", "gmmf", "em", "aem", "ecme")
ACCELERATIONS = ("none", "squarem", "daarem")


class DefaultValue(float):
    """A default value, which can be told from the same number given by a caller."""


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")


def check_integer(name: str, value: object, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_amount(name: str, value: object) -> None:
    if not isinstance(value, numbers.Real) or not 0 <= float(value) < math.inf:
        raise InputError(f"{name} must be a finite number of at least 0, not {value!r}.")


def check_nu(nu: object) -> None:
    if not isinstance(nu, numbers.Real) or not float(nu) > 0:
        raise InputError(f"nu must be above 0 (1 is Cauchy, inf is Gaussian), not {nu!r}.")


def checked_axes(axes: object) -> str:
    """Return the letters of an image's axes in capitals, with T for F."""
    letters = axes.upper().replace("F", "T") if isinstance(axes, str) else ""
    others = letters.replace("T", "")
    if not {"Y", "X"} <= set(others) <= set("ZCYX") or len(set(others)) < len(others):
        raise InputError(
            f"axes must have a letter for each axis, such as TCZYX, not {axes!r}. Y (rows) and X (columns) "
            "come once, Z (slices) and C (channels) at most once, and T counts exposures."
        )
    return letters


def checked_frames(frames: object) -> str:
    """Return a slice, its numbers, or its text as START:STOP or START:STOP:STEP."""
    parts = (frames.start, frames.stop, frames.step) if isinstance(frames, slice) else frames
    if isinstance(parts, tuple | list):
        parts = ":".join("" if part is None else str(part) for part in parts)
    if not isinstance(parts, str) or not re.fullmatch(r"(-?\d+)?:(-?\d+)?(:(0*[1-9]\d*)?)?", parts):
        raise InputError(
            "The frames must be chosen as START:STOP or START:STOP:STEP with a positive step, such as 100:200 or ::10, "
            f"not {frames!r}."
        )
    start, stop, step = (part and str(int(part)) for part in f"{parts}:".split(":")[:3])
    return f"{start}:{stop}:{step}" if step else f"{start}:{stop}"


def check_noise(nu: float, sigma: float, gain: float, blur: float, impulses: float) -> None:
    """Check the parameters of noise that is to be added."""
    check_nu(nu)
    for name, value in {"sigma": sigma, "gain": gain, "blur": blur}.items():
        check_amount(name, value)
    if not isinstance(impulses, numbers.Real) or not 0 <= float(impulses) <= 1:
        raise InputError(f"impulses must be a share from 0 to 1, such as 0.02, not {impulses!r}.")


def check_search(alpha: object, block_size: int, min_block_size: int, min_regions: int) -> None:
    """Check the options of the search for constant regions."""
    if not isinstance(alpha, numbers.Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha must lie strictly between 0 and 1, not {alpha!r}.")
    check_integer("min_block_size", min_block_size, 4)
    check_integer("block_size", block_size, 4)
    check_integer("min_regions", min_regions, 1)
    if not min_block_size <= block_size <= 1024:
        raise InputError(
            f"block_size must lie between min_block_size ({min_block_size}) and 1024, not {block_size}."
        )
