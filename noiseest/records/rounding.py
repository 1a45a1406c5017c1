"""Numbers for the eye, with no more digits than their intervals support."""

import math
from collections.abc import Sequence

IntervalEnds = Sequence[float | None] | None
# The last digit is worth at most this share of the way to the interval's nearer end.
LAST_DIGIT_SHARE = 1 / 2
MOST_DIGITS = 7


def exponent(value: float) -> int:
    return math.floor(math.log10(abs(value))) if value else 0


def last_place(value: float, interval: IntervalEnds, digits: int) -> int:
    """Return the power of ten of the last digit. A value keeps at least `digits` significant ones."""
    distances = [
        abs(end - value) for end in interval or () if end is not None and 0 < abs(end - value) < math.inf
    ]
    finest = exponent(LAST_DIGIT_SHARE * min(distances)) if distances else exponent(value)
    return max(min(finest, exponent(value) - digits + 1), exponent(value) - MOST_DIGITS + 1)


def to_place(value: float | None, place: int) -> str:
    if value is None or value == math.inf:
        return "inf"
    if not value:
        return "0"
    if -7 <= place <= 4:
        return f"{round(value, -place):z.{max(-place, 0)}f}"
    return f"{value:.{max(exponent(value) - place, 0)}e}"


def rounded(value: float, interval: IntervalEnds = None, digits: int | None = None) -> str:
    """Write a value to the digits that its interval supports, or without one to three significant `digits`."""
    return to_place(value, last_place(value, interval, digits or (2 if interval else 3)))


def span(value: float, interval: Sequence[float | None]) -> str:
    """Return the interval of a value, such as "1.3 to 4.2". A null end is infinite."""
    place = last_place(value, interval, 2)
    # An end that is many times the value would otherwise get the value's last place, and too many digits.
    far = [0 if end in (None, math.inf) else abs((end or 0) - value) for end in interval]
    places = (max(place, exponent(distance) - 2) if distance else place for distance in far)
    return " to ".join(map(to_place, interval, places))
