"""The results, and their form as JSON."""

import math
from collections.abc import Collection, Iterable, Sequence
from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from noiseest.arrays import Array
from noiseest.errors import InputError, Remedy
from noiseest.field.curve import CurveFit
from noiseest.field.field import Residuals
from noiseest.field.level import LEAST_LEVEL_CHANGE
from noiseest.field.noisemap import LocalNoise, MapPanel, Placement, assemble
from noiseest.field.sensor import SensorFigures
from noiseest.images.axes import Layout
from noiseest.profile.channel import Channel, ChannelProfile
from noiseest.records.codes import DOUBT, NoiseWarning
from noiseest.settings import Settings
from noiseest.version import SCHEMA, __version__

if TYPE_CHECKING:
    from noiseest.profile.profile import NoiseProfile

Interval = tuple[float, float]
Options = Collection[str] | None  # those that the remedies in a record may name. None stands for all
# More rows or panels than this are too small to read.
MOST_SHOWN = 4


def strict(value: Any) -> Any:
    """Return the value as strict JSON holds it: lists for tuples, None for infinity and NaN."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if isinstance(value, float):
        return float(value) if math.isfinite(value) else None
    return value


@dataclass(frozen=True)
class Mean:
    """A mean of the constant regions' parameters."""

    nu: float
    sigma: float


@dataclass(frozen=True)
class RegionFit:
    """A constant region, by its top left pixel and its side, and the law fitted to its pixels."""

    x: int
    y: int
    size: int
    mu: float
    sigma: float
    nu: float


@dataclass(frozen=True)
class Correlation:
    """The correlation between the noise of neighbouring pixels."""

    horizontal: float
    vertical: float


@dataclass(frozen=True)
class CurveBin:
    """The scale among the blocks around one intensity, with its 95 % interval."""

    intensity: float
    sigma: float
    sigma_ci: Interval


@dataclass(frozen=True)
class Curve:
    """The squared scale at intensity I is `variance[0] + variance[1] * I + variance[2] * I**2`.

    `model` is "constant", "poisson-gaussian" or "quadratic". Only the second has a `gain` and a
    `variance_at_zero`: the slope and the intercept of the *variance* against intensity, whatever `nu` is. Where
    neighbours share their photons, the gain is the steeper slope of the sum of a pixel's covariances.
    `gain_ci` is the gain's 95 % interval. `looks` is the squared mean over the variance, for speckle in an
    intensity. `read_noise` is the std of dark frames, for repeats that include some.
    """

    model: str
    variance: tuple[float, float, float]
    gain: float | None
    variance_at_zero: float | None
    bins: tuple[CurveBin, ...]
    gain_ci: Interval | None = None
    looks: float | None = None
    read_noise: float | None = None


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the pictures show: the blocks that the estimate came from, their residuals and their curve."""

    size: int
    tops: Array
    lefts: Array
    weights: Array
    residuals: Residuals
    residual_scale: float
    curve: CurveFit
    pattern: Array | None = None  # from repeats: a picture of the fixed pattern


@dataclass(frozen=True, kw_only=True)
class Estimate:
    """What an image and each of its channels have in common.

    Attributes
    ----------
    sigma : float
        The Student-t scale of one pixel's noise, in the image's own units. Where it varies, its root mean
        square over the image.
    nu : float
        Degrees of freedom. `math.inf` where the data cannot tell the tails from Gaussian.
    sigma_ci, std_ci, nu_ci : (float, float) or None
        95 % intervals. None for the two means, whose bias is unknown, and for a figure that does not exist.
    std : float or None
        The standard deviation. None for nu <= 2, where there is none.
    method : str
        What made the estimate. "mixed" for an image whose channels differ in that.
    mean : float or None
        The mean signal in the area that counts.
    snr : float or None
        `mean`, less any `offset`, over `std`. None without a `std`, or if the signal goes negative.
    fixed_pattern_std : float or None
        From several exposures only: the noise that all of them share. None where a scene hides it.
    arithmetic, geometric : Mean or None
        The means over the constant regions. None if there are no such regions.
    warnings : tuple of NoiseWarning
    """

    nu: float = math.nan
    sigma: float = math.nan
    std: float | None = None
    nu_ci: Interval | None = None
    sigma_ci: Interval | None = None
    arithmetic: Mean | None = None
    geometric: Mean | None = None
    warnings: tuple[NoiseWarning, ...] = ()
    std_ci: Interval | None = None
    method: str | None = None
    snr: float | None = None
    fixed_pattern_std: float | None = None
    mean: float | None = None

    @property
    def distribution(self) -> str | None:
        """Either "gaussian" or "student-t". None for a channel without an estimate."""
        return None if math.isnan(self.nu) else "gaussian" if self.nu == math.inf else "student-t"

    def _shared(self, options: Options) -> dict[str, Any]:
        keys = "distribution", "nu", "sigma", "std", "nu_ci", "sigma_ci", "std_ci", "method", "snr"
        return {
            **{key: getattr(self, key) for key in (*keys, "fixed_pattern_std", "mean")},
            "arithmetic": self.arithmetic and asdict(self.arithmetic),
            "geometric": self.geometric and asdict(self.geometric),
            "warnings": [warning.to_dict(options) for warning in self.warnings],
        }


@dataclass(frozen=True, kw_only=True)
class ChannelEstimate(Estimate):
    """The estimate of one channel, band or frame. If it has none, `error` says why and `sigma` is NaN.

    Attributes
    ----------
    regions : tuple of RegionFit
        The constant regions behind the two means.
    n_capped : int
        How many of them had their nu capped at 100 in the means.
    noise : {"white", "correlated"}
        The kind of noise that was fitted.
    correlation : Correlation
    row_std, column_std : float or None
        The noise that a whole row, or a whole column, shares. It is part of `std`. None if lines in the scene hide it.
    curve : Curve or None
        The scale against intensity, if it was asked for.
    clipped_fraction : float
        The share of the pixels at a clipping level.
    step : float
        The step between the data's levels. Negligible for data that was not rounded.
    pixels_used : int
        How many equally weighted pixels would tell as much as those behind the estimate.
    sensor : SensorFigures or None
        From a ladder: the figures of a data sheet.
    """

    name: str
    error: str | None = None
    regions: tuple[RegionFit, ...] = field(default=(), repr=False)
    n_capped: int = 0
    noise: str | None = None
    correlation: Correlation | None = None
    curve: Curve | None = None
    row_std: float | None = None
    column_std: float | None = None
    profile: ChannelProfile | None = field(default=None, repr=False, compare=False)
    clipped_fraction: float | None = None
    step: float | None = None
    pixels_used: int | None = None
    evidence: Evidence | None = field(default=None, repr=False, compare=False)
    place: Placement | None = field(default=None, repr=False, compare=False)
    area: float = field(default=0.0, repr=False, compare=False)  # the pixels that count
    local: LocalNoise | None = field(default=None, repr=False, compare=False)
    sensor: SensorFigures | None = field(default=None, repr=False)
    has_impulses: bool = field(
        default=False, repr=False, compare=False
    )  # salt and pepper, which was left out
    # Those of the warnings that only explain a wide interval.
    interval_doubts: tuple[NoiseWarning, ...] = field(default=(), repr=False, compare=False)

    @property
    def n_regions(self) -> int:
        return len(self.regions)

    @property
    def block_size(self) -> int | None:
        return self.regions[0].size if self.regions else None

    def to_dict(self, regions: bool = False, options: Options = None) -> dict[str, Any]:
        """Return the channel's entry in the JSON record."""
        entry = {"name": self.name, "status": "no_estimate" if self.error else "ok", **self._shared(options)}
        keys = "block_size", "n_regions", "n_capped", "noise", "clipped_fraction", "step", "pixels_used"
        entry |= {key: getattr(self, key) for key in (*keys, "row_std", "column_std")}
        entry["correlation"] = self.correlation and asdict(self.correlation)
        entry["sensor"] = self.sensor and asdict(self.sensor)
        if self.curve:
            entry["curve"] = asdict(self.curve)
        if self.error:
            entry["error"] = self.error
        if regions:
            entry["regions"] = [asdict(region) for region in self.regions]
        return strict(entry)


@dataclass(frozen=True, kw_only=True)
class PooledEstimate(Estimate):
    """The noise of one channel over all its slices or frames. If none has an estimate, `error` says why."""

    name: str
    error: str | None = None

    def to_dict(self, options: Options = None) -> dict[str, Any]:
        """Return the channel's entry under `pooled` in the JSON record."""
        entry = {"name": self.name, "status": "no_estimate" if self.error else "ok", **self._shared(options)}
        return strict(entry | ({"error": self.error} if self.error else {}))


@dataclass(frozen=True, kw_only=True)
class NoiseEstimate(Estimate):
    """The noise of an image.

    With several `channels`, `sigma` and `std` are their root mean squares, and `nu` is that of their
    mean 1/nu. Many slices are pooled by their area. `axes` says how `shape` was read: Y and X are the image,
    C counts channels, Z slices and F frames.

    An image with several channels and several slices or frames has an entry for each plane in `channels`, and
    one for each channel in `pooled`. `pixel_size` is the height and the width of a pixel in mm, if the file
    states them. `channel_correlation` is the matrix of the correlation between the noise of red, green and blue,
    and None for other images. `plane_correlation` is that between the noise of neighbouring frames, slices or bands,
    and None for one plane or if it is unknown. `std_max` is the largest `std` of any plane. `band_names` are the
    file's own names of its bands or channels, if it has any. `metadata` has what the file states of "make", "model",
    "iso", "exposure_time" in seconds, "taken" in ISO 8601, "modality" and "unit".
    """

    shape: tuple[int, ...]
    dtype: str
    channels: tuple[ChannelEstimate, ...] = field(repr=False)
    settings: Settings = field(repr=False)
    axes: str | None = None
    pooled: tuple[PooledEstimate, ...] = field(default=(), repr=False)
    pixel_size: tuple[float, float] | None = None
    channel_correlation: tuple[tuple[float, ...], ...] | None = field(default=None, repr=False)
    layout: Layout | None = field(default=None, repr=False, compare=False)
    plane_correlation: float | None = None
    std_max: float | None = None
    band_names: tuple[str, ...] | None = field(default=None, repr=False)
    metadata: dict[str, str | float] = field(default_factory=dict, repr=False, hash=False)
    has_impulses: bool = field(default=False, repr=False, compare=False)
    is_lossy: bool = field(default=False, repr=False, compare=False)

    def noise_map(self) -> Array:
        """Return the local `std`, or the local `sigma` of a channel without one.

        It is float32 with the image's height and width, further axes only if the image has them, and NaN
        where nothing counts.

        Examples
        --------
        >>> import numpy as np, noiseest
        >>> image = np.random.default_rng(0).normal(0, np.repeat([2, 6], 128), (256, 256))
        >>> noiseest.estimate(image).noise_map()[128, [40, 200]].round().tolist()
        [2.0, 6.0]
        """
        if not any(channel.local for channel in self.channels):
            raise InputError(
                "The means over constant regions give no map.", Remedy("Use {aggregate:refined}.")
            )
        stack = assemble([(channel.place, channel.local) for channel in self.channels if channel.place])
        return (self.layout or Layout.of_frames(self.shape)).restore(stack)

    def to_profile(self) -> "NoiseProfile":
        """Return what would be the same in another image from this instrument, in a form that can be saved."""
        from noiseest.profile.profile import (
            CAMERA_KEYS,
            NoiseProfile,
        )  # a plain estimate starts sooner without

        if not any(plane.profile for plane in self.channels):
            raise InputError(
                "The means over constant regions give no noise profile.", Remedy("Use {aggregate:refined}.")
            )
        groups = by_label(self.channels)
        # Several planes of a channel have been pooled: into the image's own figures if it has no other channel.
        totals = {one.name: one for one in self.pooled} if len(groups) > 1 else dict.fromkeys(groups, self)
        channels = [
            profile_channel(name, planes, totals.get(name, planes[0])) for name, planes in groups.items()
        ]
        place = self.channels[0].place
        assert place
        chromas = [one.profile.chroma for one in channels if one.profile and one.profile.chroma is not None]
        height, width = (length // place.stride for length in place.canvas)
        return NoiseProfile(
            channels=tuple(channels),
            shape=(height, width),
            dtype=self.dtype,
            axes=self.axes,
            pixel_size=self.pixel_size,
            channel_correlation=self.channel_correlation,
            plane_correlation=self.plane_correlation,
            warnings=self.warnings,
            chroma=np.mean(chromas, axis=0) if chromas else None,
            metadata={key: value for key, value in self.metadata.items() if key in CAMERA_KEYS},
            has_impulses=self.has_impulses,
            is_lossy=self.is_lossy,
        )

    def std_at(self, intensity: ArrayLike) -> Array:
        """Return the noise's `std` at these intensities, with any channels last. See `NoiseProfile.std_at`."""
        return self.to_profile().std_at(intensity)

    def noise_spectrum(self, shape: Sequence[int] | None = None) -> Array:
        """Return the noise power spectrum: the expected `abs(np.fft.fft2(noise))**2`.

        That is what the `bm3d` package takes as `sigma_psd`. It has the image's height and width, or those of
        `shape`, and any channels last. The zero frequency comes first, and the mean is `std**2` times the
        number of pixels.

        Examples
        --------
        >>> import numpy as np, noiseest
        >>> spectrum = noiseest.estimate(np.random.default_rng(0).normal(0, 3, (200, 300))).noise_spectrum()
        >>> spectrum.shape, round(spectrum.mean() / spectrum.size)
        ((200, 300), 9)
        """
        return self.to_profile().noise_spectrum(shape)

    def stabilize(self, image: ArrayLike) -> Array:
        """Map an image's values so that its noise has a `std` of 1 at every intensity.

        The image may be the measured one, or any other from the same instrument at the same settings. For photon
        noise this is the generalised Anscombe transform, and for speckle the logarithm. Denoise the values for a
        `std` of 1, and then call `unstabilize`.

        Examples
        --------
        >>> import numpy as np, noiseest
        >>> rng = np.random.default_rng(0)
        >>> result = noiseest.estimate(4 * rng.poisson(np.linspace(5, 300, 256), (256, 256)))
        >>> even = result.stabilize(4 * rng.poisson([20, 200], (10_000, 2)))
        >>> even.std(axis=0).round(1).tolist(), result.unstabilize(even.mean(axis=0)).round(-1).tolist()
        ([1.0, 1.0], [80.0, 800.0])
        """
        return self.to_profile().stabilize(image)

    def unstabilize(self, values: ArrayLike) -> Array:
        """Map *denoised* values back from `stabilize`, without the bias of the algebraic inverse at low counts."""
        return self.to_profile().unstabilize(values)

    def _repr_html_(self) -> str:
        """Let a notebook show the result."""
        from noiseest.plots.notebook import as_html

        doubts = [warning.for_page() for warning in self.warnings if warning.kind == DOUBT]
        return as_html(
            self.to_dict(), doubts, [map_panel(plane) for plane in shown_channels(self) if plane.local]
        )

    def to_dict(self, regions: bool = False, options: Options = None) -> dict[str, Any]:
        """Return the record that the command prints, less its `file`. `regions` lists every region."""
        head = {
            "schema": SCHEMA,
            "version": __version__,
            "status": "ok",
            "shape": self.shape,
            "dtype": self.dtype,
            "axes": self.axes,
            "pixel_size": self.pixel_size,
            "channel_correlation": self.channel_correlation,
            "plane_correlation": self.plane_correlation,
            "std_max": self.std_max,
            "band_names": self.band_names,
            "metadata": self.metadata,
        }
        channels = [channel.to_dict(regions, options) for channel in self.channels]
        pooled = {"pooled": [channel.to_dict(options) for channel in self.pooled]} if self.pooled else {}
        parts = {**pooled, "channels": channels, "settings": self.settings.to_dict()}
        return strict({**head, **self._shared(options), **parts})


def profile_channel(name: str, planes: list[ChannelEstimate], total: Estimate) -> Channel:
    """Return one channel of the profile, from its planes and their pooled figures."""
    from noiseest.profile.typical import typical_profile

    profiles = [plane.profile for plane in planes if plane.profile]
    assert planes[0].place
    typical = typical_profile(profiles, total.std or total.sigma) if profiles else None
    return Channel(name, typical, planes[0].place.mosaic_cell)


def map_panel(plane: ChannelEstimate) -> MapPanel:
    """Return what it takes to draw the plane's map."""
    assert plane.place and plane.local
    return MapPanel(plane.name, plane.place, plane.local, plane.std or plane.sigma, bool(plane.std))


def by_label(planes: Iterable[ChannelEstimate]) -> dict[str, list[ChannelEstimate]]:
    """Return the slices or frames of each channel."""
    groups: dict[str, list[ChannelEstimate]] = {}
    for plane in planes:
        groups.setdefault(plane.place.label if plane.place else plane.name, []).append(plane)
    return groups


def typical_plane(planes: Sequence[ChannelEstimate]) -> ChannelEstimate:
    """Return the plane whose level is the median, or among several of about that level the middle one."""
    median = sorted(plane.sigma for plane in planes)[len(planes) // 2]
    alike = [plane for plane in planes if abs(plane.sigma / median - 1) < LEAST_LEVEL_CHANGE]
    return alike[len(alike) // 2]


def shown_channels(result: NoiseEstimate) -> list[ChannelEstimate]:
    """Return the planes to draw: all of a few, a typical one of each channel, or three from along a stack."""
    good = [channel for channel in result.channels if not channel.error]
    good = [channel for channel in good if channel.evidence] or good
    if result.pooled:
        return [typical_plane(planes) for planes in by_label(good).values()][:MOST_SHOWN]
    if len(good) <= MOST_SHOWN:
        return good
    return [typical_plane(good[len(good) * third // 3 : len(good) * (third + 1) // 3]) for third in range(3)]
