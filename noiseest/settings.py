"""The options of an estimate. Imports nothing heavy, so that `--help` can show the defaults."""

import builtins
import math
import numbers
from collections.abc import Iterable
from dataclasses import dataclass, fields
from typing import Any

from noiseest.checks import (
    ACCELERATIONS,
    ALGORITHMS,
    check_choice,
    check_integer,
    check_nu,
    check_search,
    checked_axes,
    checked_frames,
)
from noiseest.errors import InputError, Remedy

AGGREGATES = ("refined", "geometric", "arithmetic")
NOISES = ("auto", "white", "correlated", "photon")
# The default limit on the pixels of a file.
MAX_PIXELS = 1_000_000_000


def is_numbers(values: object, count: int) -> bool:
    return (
        isinstance(values, tuple)
        and len(values) == count
        and all(isinstance(v, numbers.Real) for v in values)
    )


@dataclass(frozen=True)
class Settings:
    """The options that bear on a result, checked. `noiseest.estimate` describes each."""

    alpha: float = 0.05
    block_size: int = 64
    min_block_size: int = 8
    min_regions: int = 5
    aggregate: str = "refined"
    algorithm: str = "mmf"
    accelerate: str = "none"
    nu: float | None = None
    noise: str = "auto"
    curve: bool = False
    range: tuple[float, float] | None = None
    roi: tuple[int, int, int, int] | None = None
    mask: str | None = None  # a digest of the mask, which is too large to be a setting itself
    channel_axis: int | None = None
    frame: int | None = None
    bayer: bool = False
    nodata: tuple[float, ...] | None = None
    layer: str | None = None
    coils: int | None = None
    axes: str | None = None
    series: bool = False
    quick: bool = False
    frames: str | None = None  # a slice, as START:STOP or START:STOP:STEP
    offset: float | None = None

    @staticmethod
    def of(mask: Any, **options: Any) -> "Settings":
        """Return the settings for a boolean mask or None, and the library's keywords as users give them."""
        from noiseest.arrays import mask_digest

        if isinstance(options["nodata"], numbers.Real):
            options["nodata"] = [options["nodata"]]
        options |= {
            key: tuple(options[key])
            for key in ("range", "roi", "nodata")
            if isinstance(options[key], Iterable)
        }
        options |= {key: bool(options[key]) for key in ("curve", "bayer", "series") if key in options}
        return Settings(mask=None if mask is None else mask_digest(mask), **options)

    def __post_init__(self) -> None:
        check_search(self.alpha, self.block_size, self.min_block_size, self.min_regions)
        self._check_method()
        self._check_pixels()

    def _check_method(self) -> None:
        """Check the options that say how the noise is estimated, and refuse those that contradict one another."""
        check_choice("aggregate", self.aggregate, AGGREGATES)
        check_choice("algorithm", self.algorithm, ALGORITHMS)
        check_choice("accelerate", self.accelerate, ACCELERATIONS)
        check_choice("noise", self.noise, NOISES)
        if self.aggregate != "refined" and (self.curve or self.noise in ("correlated", "photon")):
            raise InputError(
                "The means over constant regions know no curve and only white noise.",
                Remedy("Use {aggregate:refined}."),
            )
        if self.quick and (self.aggregate != "refined" or self.noise in ("white", "photon")):
            raise InputError(
                "A quick estimate is the neural network's answer alone.",
                Remedy("With {quick}, leave out {aggregate} and {noise}."),
            )
        if self.nu is not None:
            check_nu(self.nu)
            if self.noise == "photon" and self.nu != math.inf:
                raise InputError(
                    "Photon noise has no Student-t distribution, so it has no nu.", Remedy("Leave out {nu}.")
                )
        if self.coils is not None:
            check_integer("coils", self.coils, 1)
            if (
                self.coils > 256
                or self.aggregate != "refined"
                or self.noise == "photon"
                or self.nu not in (None, math.inf)
            ):
                raise InputError(
                    "coils describes Gaussian noise in up to 256 channels.",
                    Remedy("Leave out {aggregate}, {nu} and {noise:photon}."),
                )

    def _check_pixels(self) -> None:
        """Check the options that say which pixels count, and what they are."""
        if self.nodata is not None:
            if not (isinstance(self.nodata, tuple) and is_numbers(self.nodata, len(self.nodata))):
                raise InputError(f"nodata must be a number or several, not {self.nodata!r}.")
            object.__setattr__(self, "nodata", tuple(sorted(set(self.nodata))) or None)
        if self.offset is not None and not (is_numbers((self.offset,), 1) and math.isfinite(self.offset)):
            raise InputError(f"offset must be a finite number, not {self.offset!r}.")
        if self.range is not None and not (is_numbers(self.range, 2) and self.range[0] < self.range[1]):
            raise InputError(f"range must be two numbers, the lower first, not {self.range!r}.")
        if self.roi is not None:
            if not is_numbers(self.roi, 4):
                raise InputError(f"roi must be four numbers: x, y, width and height, not {self.roi!r}.")
            for name, value, least in zip(("x", "y", "width", "height"), self.roi, (0, 0, 1, 1), strict=True):
                check_integer(f"The roi's {name}", value, least)
        if self.layer is not None and not isinstance(self.layer, str):
            raise InputError(f"layer must be a name, not {self.layer!r}.")
        if self.frame is not None:
            check_integer("frame", self.frame, 0)
        if self.frames is not None:
            object.__setattr__(self, "frames", checked_frames(self.frames))
            if self.frame is not None:
                raise InputError("The frames are picked twice.", Remedy("With {frames}, leave out {frame}."))
        if self.channel_axis is not None:
            check_integer("channel_axis", self.channel_axis, -8)
        if self.axes is not None:
            object.__setattr__(self, "axes", checked_axes(self.axes))
            if self.channel_axis is not None:
                raise InputError(
                    "The channel axis is named twice.", Remedy("With {axes}, leave out {channel_axis}.")
                )

    @property
    def frame_slice(self) -> slice:
        return slice(*(int(part) if part else None for part in (self.frames or ":").split(":")))

    def among(self, count: int) -> builtins.range:
        """Return the numbers that `frames` picks from this many."""
        if not (chosen := range(count)[self.frame_slice]):
            raise InputError(
                f"The choice {self.frames} picks no frame: they count from 0 to {count - 1} here."
            )
        return chosen

    def to_dict(self) -> dict[str, Any]:
        """Return the settings for JSON. A `nu` of null is free, so a fixed infinite one is "inf"."""

        def plain(value: object) -> object:
            if isinstance(value, bool) or not isinstance(value, numbers.Real | tuple):
                return value
            if isinstance(value, tuple):
                return [plain(item) for item in value]
            if isinstance(value, numbers.Integral):
                return int(value)
            return float(value) if math.isfinite(value) else str(float(value))

        return {field.name: plain(getattr(self, field.name)) for field in fields(self)}
