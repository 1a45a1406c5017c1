"""What makes the figures of a series doubtful. Each message has a cause and a remedy."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from noiseest.field.spectrum import Spectrum
from noiseest.methods.repeats.exposure import Exposure
from noiseest.methods.repeats.grids import Grids
from noiseest.methods.repeats.ladder import look_rescaled
from noiseest.methods.repeats.series import Series
from noiseest.survey.basis import QUADRATIC, basis

# If more of the scene than this share has changed, the rest probably holds changes too faint to be found.
MOST_MOVED = 0.25
# Bands of frequency, in cycles per pixel. Little of a scene reaches the first, and next to nothing the others.
BANDS = (0.25, 0.42, 0.52, math.inf)
# The spectrum ends in a white floor if it falls by less than this factor from band to band,
FLAT = 1.25
# and if the floor is this many times what rounding gives.
ABOVE_ROUNDING = 4.0
# Changes deserve a doubt if they may raise std by the first factor. Beyond the second, coarse ones are
# so strong that they spill into the first band.
NOTABLE, SPILLING = 1.12, 2.5
# They also raise the lowest frequencies by this factor. Pixels that share their charge raise it less.
HUMP = 3.0
# What was left out has noise of its own, and faint changes remain. Each may move std by this share of its area.
UNSEEN = 0.5
# Outliers deserve a doubt if they hold this share of the variance. Those of a dim EMCCD hold less.
MOST_IN_OUTLIERS = 0.3
# The error of the noise without changes or outliers, as a share of std.
FLOOR_ERROR = 0.05


@dataclass(frozen=True)
class Doubts:
    """Codes with their messages, and the factors on the noise that are then possible too."""

    messages: tuple[tuple[str, str], ...] = ()
    alternatives: tuple[float, ...] = ()


def changes(grids: Grids, spectrum: Spectrum, step: float) -> Doubts:
    """`step` is that of the rounding, in units of the noise."""
    # The finest noise of what moved may as well be its texture.
    least = 1 / grids.hidden_factor
    if grids.moved > MOST_MOVED:
        cause = f"{grids.moved:.0%} of the scene moves or blinks between frames, and fainter changes pass for noise."
    elif grids.hidden_factor > NOTABLE:
        cause = (
            "The brightest parts of the scene move, so their noise cannot be told from their finest detail."
        )
    elif has_coarse_changes(spectrum, step):
        cause = (
            "Above their white noise, the frames differ in coarse detail all over, as if the scene changed."
        )
    else:
        return Doubts((), (least,))
    remedy = "Go by the interval, or choose a part that holds still with --roi or --mask."
    least *= math.sqrt(min(band_powers(spectrum)[-1], 1)) / (1 + FLOOR_ERROR + UNSEEN * grids.moved)
    return Doubts(
        (("changing", f"{cause} {remedy}"),), (least, grids.hidden_factor * (1 + UNSEEN * grids.moved))
    )


def outliers(share: float) -> Doubts:
    """`share` is how much of the variance a few pixels hold."""
    if share < MOST_IN_OUTLIERS:
        return Doubts()
    message = (
        f"A few outliers, such as cosmic rays, make up {share:.0%} of the variance. "
        "The interval reaches down to the noise without them. To leave them out, set them to NaN."
    )
    return Doubts((("outliers", message),), (math.sqrt(max(1 - share, 1e-12)) / (1 + FLOOR_ERROR),))


def has_coarse_changes(spectrum: Spectrum, step: float) -> bool:
    """Tell whether the spectrum is a hump on a white floor. Filtered noise falls all the way instead."""
    coarse, (fine, finer, floor) = spectrum.power[:QUADRATIC].mean(), band_powers(spectrum)
    excess = math.sqrt(max(1 - stripe_share(spectrum, floor), 0) / floor)
    is_white = finer < FLAT * floor and (fine < FLAT * finer or excess > SPILLING)
    is_hump = excess > NOTABLE and coarse > HUMP * floor
    return is_white and is_hump and floor > ABOVE_ROUNDING * step**2 / 12


def band_powers(spectrum: Spectrum) -> list[float]:
    """Return the mean power in each of the `BANDS`, away from the axes, on which stripes lie."""
    patterns = basis(spectrum.size)
    frequency = patterns.radius / (2 * spectrum.size) * (patterns.vertical * patterns.horizontal > 0)
    return [
        float(spectrum.power[(low <= frequency) & (frequency < high)].mean()) + 1e-30
        for low, high in pairwise(BANDS)
    ]


def stripe_share(spectrum: Spectrum, floor: float) -> float:
    """Return the share of the variance that whole rows or columns have. It is as strong at every frequency."""
    patterns = basis(spectrum.size)
    on_axes = (patterns.vertical * patterns.horizontal == 0) & (patterns.radius >= spectrum.size / 2)
    return 2 * max(float(spectrum.power[on_axes].mean()) - floor, 0) / spectrum.size


def of_exposures(series: Series, exposures: list[Exposure]) -> Iterator[tuple[str, str]]:
    """`exposures` are those that count, from the darkest on."""
    dropped = sum(bool(rung.exposure) for rung in series.rungs) > len(exposures)
    if len(exposures) > 1:
        saturated = ", without those that are saturated" if dropped or series.constant else ""
        yield (
            "signal_dependent",
            f"The frames are at {len(exposures)} exposures{saturated}. "
            "std is the root mean square over them, and the curve gives the noise at each.",
        )
    elif dropped:
        yield "clipped", "All exposures but the darkest are saturated, and left out."
    if look_rescaled(exposures):
        yield (
            "rescaled",
            "Some frames have both their mean and their noise larger by one factor, as if stored on another "
            "scale or taken at another gain. Give frames of one scale.",
        )
    # A frame without any roughness is saturated in all but a few pixels.
    unmeasured = (rung for rung in series.rungs if not rung.exposure and not rung.error)
    if lone := [rung.first for rung in unmeasured if rung.brightness.roughness]:
        which = f"Frame {lone[0]} has" if len(lone) == 1 else f"Frame {lone[0]} and {len(lone) - 1} more have"
        yield (
            "unpaired",
            f"{which} no other frame of like brightness and scale, and cannot count. "
            "Give two or more frames at each exposure, all on one scale.",
        )
    if series.mismatched:
        yield (
            "unpaired",
            "No two frames are of like brightness, so std is the noise of a frame between them. "
            "Give two or more frames at each exposure, all on one scale.",
        )
