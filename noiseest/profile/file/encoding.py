"""From a profile's fields to its JSON, in as much detail as a small file has room for."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from noiseest.field.level import Level
from noiseest.field.spectrum import Spectrum
from noiseest.profile.channel import Channel, ChannelProfile
from noiseest.version import __version__

FORMAT, FORMAT_VERSION = "noiseest profile", 1
MOST_FILE_BYTES = 100_000
# The most spectra in a file, and the most knots in a curve. Many bands get less and less detail, until they fit.
DETAIL_STEPS = (math.inf, 1000), (8, 65), (4, 17), (2, 9), (1, 5)
# Significant digits of levels and of powers. Intensities are kept to the same decimal place as their noise.
LEVEL_DIGITS, POWER_DIGITS = 6, 4


def encoded(fields: Mapping[str, Any]) -> bytes:
    """Return the file's bytes, with the most detail that stays within `MOST_FILE_BYTES`."""
    for most_spectra, most_knots in DETAIL_STEPS:
        whole = document(fields, most_spectra, most_knots)
        if len(text := laid_out(whole)) < MOST_FILE_BYTES:
            return text.encode()
    return laid_out(whole, indent=None).encode()


def laid_out(whole: object, indent: int | None = 1) -> str:
    """Return JSON with each list of numbers on one line. Without an indent, each channel has one line."""
    if indent is None:
        return (
            json.dumps(whole, separators=(",", ":"), allow_nan=False).replace('{"name"', '\n{"name"') + "\n"
        )
    text = json.dumps(whole, indent=indent, allow_nan=False)
    return re.sub(r"\[\n[-+.,\de\s]+\]", lambda found: json.dumps(json.loads(found[0])), text) + "\n"


def rounded(values: ArrayLike, digits: int = LEVEL_DIGITS) -> Any:
    return np.vectorize(lambda value: float(f"{value:.{digits}g}"))(values).tolist()


def document(fields: Mapping[str, Any], most_spectra: float, most_knots: int) -> dict[str, Any]:
    channels: Sequence[Channel] = fields["channels"]
    profiles = [channel.profile for channel in channels if channel.profile]
    profiles += [profile.dark for profile in profiles if profile.dark]
    spectra, numbers = shared_spectra([profile.spectrum for profile in profiles], most_spectra)
    entries = {
        profile: noise_entry(profile, number, most_knots)
        for profile, number in zip(profiles, numbers, strict=True)
    }
    colours, planes = fields["channel_correlation"], fields["plane_correlation"]
    return {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        **{key: fields[key] for key in ("images", "shape", "dtype", "axes", "pixel_size", "metadata")},
        **{key: True for key in ("has_impulses", "is_lossy") if fields[key]},
        "channel_correlation": colours and rounded(colours),
        "chroma": None if fields["chroma"] is None else rounded(fields["chroma"], POWER_DIGITS),
        "plane_correlation": planes and rounded(planes),
        "warnings": [warning.to_dict() | {"message": warning.for_page()} for warning in fields["warnings"]],
        "channels": [
            {
                "name": one.name,
                "mosaic_cell": one.mosaic_cell,
                "noise": one.profile and entries[one.profile],
                "dark": one.profile and one.profile.dark and entries[one.profile.dark],
            }
            for one in channels
        ],
        "spectra": [spectrum_entry(spectrum) for spectrum in spectra],
    }


def shared_spectra(spectra: list[Spectrum], most: float) -> tuple[list[Spectrum], list[int]]:
    """Return up to `most` of the spectra, as unlike as can be, and for each spectrum which of them is nearest."""
    grids = np.array([spectrum.on_grid((32, 32)).ravel() for spectrum in spectra])
    shares = np.array([sum(ripple.share for ripple in spectrum.ripples) for spectrum in spectra])
    distances: list[Any] = []
    chosen = [int(np.abs(grids - np.median(grids, axis=0)).mean(axis=1).argmin())]
    while True:
        distances.append(np.abs(grids - grids[chosen[-1]]).mean(axis=1) + np.abs(shares - shares[chosen[-1]]))
        nearest = np.min(distances, axis=0)
        if len(chosen) >= most or not nearest.any():
            return [spectra[index] for index in chosen], np.argmin(distances, axis=0).tolist()
        chosen.append(int(nearest.argmax()))


def thinned(level: Level, most_knots: int) -> Level:
    """Return a curve with fewer knots: its two ends, and again and again the knot that is missed furthest."""
    if len(level.scale) <= most_knots:
        return level
    kept = np.array([0, len(level.scale) - 1])
    for _ in range(most_knots - 2):
        rough = Level(level.intensity[kept], level.scale[kept]).by_intensity(level.intensity)
        kept = np.union1d(kept, np.abs(np.log(rough / level.scale)).argmax())
    return Level(level.intensity[kept], level.scale[kept])


def noise_entry(profile: ChannelProfile, spectrum: int, most_knots: int) -> dict[str, Any]:
    level, digits = profile.level, LEVEL_DIGITS if most_knots > DETAIL_STEPS[-1][1] else 3
    places = digits - 1 - math.floor(math.log10(profile.overall))
    level = thinned(level, most_knots)

    def intensities(values: ArrayLike) -> list[float]:
        return [round(value, places) for value in np.asarray(values, float).tolist()]

    return {
        "level": rounded(profile.overall, digits),
        "relative_error": rounded(profile.error, 2),
        "nu": rounded(profile.nu, digits) if profile.nu < math.inf else None,
        "row_std": rounded(profile.row_std, digits),
        "column_std": rounded(profile.column_std, digits),
        "photons": {
            "slope": rounded(profile.gain),
            "zero": intensities([profile.zero])[0],
            "counted": profile.counted,
        }
        if profile.gain
        else None,
        "looks": rounded(profile.looks) if profile.looks else None,
        "curve": {
            "intensity": intensities(level.intensity),
            "level": rounded(level.scale, digits),
        },
        "intensities": intensities(profile.intensities),
        "spectrum": spectrum,
    }


def spectrum_entry(spectrum: Spectrum) -> dict[str, Any]:
    return {
        "power": rounded(spectrum.as_square(spectrum.power), POWER_DIGITS),
        "slant": None if spectrum.slant is None else rounded(spectrum.slant),
        "ripples": [{key: rounded(value) for key, value in asdict(one).items()} for one in spectrum.ripples],
    }
