"""A sensor's figures in words."""

import math

from noiseest.records.record import Record
from noiseest.records.rounding import rounded
from noiseest.records.wording import figure, interval

LINEARITY_BASES = {
    "exposure_time": "The linearity is judged against the exposure times that the files state.",
    "equal_steps": "The linearity takes the light to rise in equal steps, as the frames suggest.",
}
# What it takes to see each figure.
FRAMES_NEEDED = {
    "read noise": "dark frames, with a noise of at least half a pixel value",
    "saturation capacity": "dark frames, and flat fields up to saturation",
    "linearity error": "five or more flat fields at equal steps of light, or with their exposure times",
    "DSNU": "dark frames, and enough of them to show a pattern",
    "PRNU": "dark frames, and enough flat fields at half of saturation to show a pattern",
}


def sheet_of(channel: Record) -> dict[str, str | None]:
    """Return each figure of a ladder's channel with its unit, or None where the frames do not show it."""
    sensor, curve = channel["sensor"], channel["curve"]
    gain = curve["gain"]

    def electrons(value: float | None) -> str | None:
        return f"{rounded(value)} electrons" if value else None

    def percent(share: float | None) -> str | None:
        return None if share is None else f"{rounded(100 * share, digits=2)} %"

    def ratio(value: float | None) -> str | None:
        return f"{rounded(value)} ({20 * math.log10(value):.1f} dB)" if value else None

    return {
        "gain": gain and f"{figure(curve, 'gain')} ({interval(curve, 'gain')}) per electron",
        "read noise": electrons(sensor.get("read_noise")),
        "saturation capacity": electrons(sensor["saturation_capacity"]),
        "maximum SNR": ratio(sensor["snr_max"]),
        "dynamic range": ratio(sensor["dynamic_range"]),
        "DSNU": electrons(sensor["dsnu"]),
        "PRNU": percent(sensor["prnu"]),
        "linearity error": percent(sensor["linearity_error"]),
    }


def notes_on(channels: list[Record]) -> list[str]:
    """Say what the linearity rests on, and what the missing figures would need."""
    sheets = [sheet_of(channel) for channel in channels]
    bases = dict.fromkeys(channel["sensor"]["linearity_basis"] for channel in channels)
    missing = [name for name in FRAMES_NEEDED if not any(sheet[name] for sheet in sheets)]
    return [LINEARITY_BASES[basis] for basis in bases if basis] + [
        f"The {name} needs {FRAMES_NEEDED[name]}." for name in missing
    ]
