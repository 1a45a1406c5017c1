"""One plane, with all that the denoiser knows of its noise."""

import math
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.denoising.blocks import cosines, pattern_variances
from noiseest.denoising.covariance import SPECTRUM_SIDE
from noiseest.denoising.fill import fill_of
from noiseest.denoising.law import NoiseLaw
from noiseest.denoising.outliers import MOST_HEAVY_NU, median
from noiseest.detection.regions import cut_blocks, spread_sample
from noiseest.field.ripples import Ripple, window_of
from noiseest.planes import Plane
from noiseest.profile.channel import ChannelProfile, std_ratio
from noiseest.survey.sensor import histogram, inspect_sensor

# Single precision holds values up to this many levels from the usual one. Pixels further out stay as they are.
FLOAT32_RANGE = 3e5
# Clipping is undone only for noise of this many steps between values. Weaker noise cannot be told from counts.
LEAST_CLIPPED_STEPS = 1.5
# Nor is it for what may be counts, if the level at the lower limit is under this share of the overall one.
COUNTS_LEVEL_AT_ZERO = 0.6
# Noise is mostly white if its finest frequencies have this share of the mean power.
LEAST_WHITE_FLOOR = 0.7
# A tail is one-sided if it has this many times as many pixels beyond so many scales as the other, and a few more.
ONE_SIDED_RATIO, OUTLIER_SCALES, LEAST_OUTLIERS = 5, 6.0, 10
# A profile is checked in so many blocks of this side, in bins of intensity that hold this many each.
CHECKED_BLOCKS, CHECKED_SIDE, BLOCKS_PER_BIN = 1024, 8, 48
# The noise in their fine patterns may be this many times as large a share of the variance as a spectrum says.
FINE_POWER_MARGIN = 2.0


@dataclass(frozen=True)
class NoiseAssumptions:
    """What is taken to hold for all planes of an image."""

    strength: float
    coils: int | None
    impulses: bool
    from_camera: bool  # whether its colours share their noise, as after demosaicing and a tone curve
    from_other_images: bool  # whether the profile was measured on other images


@dataclass(frozen=True, eq=False)
class NoisyPlane:
    """A plane, which of its pixels are measurements, and the noise to remove from them."""

    plane: Plane
    measured: Array | None  # which pixels are measurements. None if all are
    profile: ChannelProfile  # without the `ripples`
    ripples: tuple[Ripple, ...]
    law: NoiseLaw
    ends: tuple[float, float]  # the lowest and the highest measurement
    variance_cap: float  # the factor by which the plane's own variance has lowered another image's level
    interval_low: float = 1.0  # the low end of the level's 95 % interval, over the level

    @staticmethod
    def of(
        plane: Plane, profile: ChannelProfile, factor: float, assumed: NoiseAssumptions
    ) -> "NoisyPlane | None":
        """Pair a plane with `factor` times a profile's noise. Return None if it has no measurements that vary."""
        measured = measurements_in(plane, profile, assumed.impulses)
        values = plane.pixels if measured is None else plane.pixels[measured]
        if not values.size or (low := float(values.min())) == (high := float(values.max())):
            return None
        if profile.nu <= MOST_HEAVY_NU and has_one_sided_tail(plane.pixels, measured, profile):
            # Those are stars or hot pixels. They stay, and the rest of the noise is about as wide as the law's scale.
            factor /= std_ratio(profile.nu) if profile.nu < 3 else 1
            profile = replace(profile, nu=math.inf)
        ripples, variance_cap = profile.spectrum.ripples, 1.0
        without_ripples = replace(profile, spectrum=replace(profile.spectrum, ripples=()))
        if assumed.coils:
            law = NoiseLaw.of_magnitude(float(profile.std_at(profile.intensities[-1])), assumed.coils)
        else:
            law = NoiseLaw.of(profile, low, high)
            # A tone curve shifts the mean too, the other way and by an unknown amount.
            law = law if assumed.from_camera else with_clipping(law, plane, measured, profile)
        law = law.times(math.sqrt(1 - sum(ripple.share for ripple in ripples)))
        if assumed.from_other_images:
            law, variance_cap = capped_by_variance(law, plane.pixels, measured, without_ripples)
        return NoisyPlane(
            plane,
            measured,
            without_ripples,
            ripples,
            law.times(factor * assumed.strength),
            (low, high),
            variance_cap,
        )

    def power(self) -> Array:
        """Return the spectrum to remove, on an FFT's grid.

        What mostly white noise has above its white floor may be faint things of the scene. So that excess is
        lowered until the variance is that of the interval's low end, or until it is gone.
        """
        profile = self.profile
        power, floor = profile.power((SPECTRUM_SIDE, SPECTRUM_SIDE)), profile.pixel_spectrum.band_powers()[-1]
        if not LEAST_WHITE_FLOOR < floor < 1:
            return power
        doubtful = min((1 - self.interval_low**2) / (1 - floor), 1)
        excess = (profile.pixel_spectrum.on_grid((SPECTRUM_SIDE, SPECTRUM_SIDE)) - floor).clip(0)
        return power - doubtful * profile.pixel_share * excess


def measurements_in(plane: Plane, profile: ChannelProfile, impulses: bool) -> Array | None:
    """Tell which pixels are data, no fill, and within single precision's reach. Return None if all are."""
    measured = np.ones(plane.pixels.shape, bool) if plane.usable is None else plane.usable
    if not measured.any():
        return measured
    measured = measured & ~fill_of(plane.pixels, plane.usable, profile, impulses)
    if plane.pixels.itemsize > 2 and measured.any():
        levels, counts = histogram(plane.pixels, measured)
        usual = float(levels[np.searchsorted(counts.cumsum(), counts.sum() / 2)])
        reach = FLOAT32_RANGE * float(profile.level.scale.max())
        measured &= (plane.pixels > np.float64(usual - reach)) & (plane.pixels < np.float64(usual + reach))
    return None if measured.all() else measured


def has_one_sided_tail(pixels: Array, measured: Array | None, profile: ChannelProfile) -> bool:
    """Tell whether the far outliers lie on one side, which those of Student's noise do not."""
    shown = np.array(True) if measured is None else window_of(measured)
    values = np.where(shown, window_of(pixels), profile.intensities[0]).astype(float)[None]
    middle = median(values)
    residuals = ((values - middle) / profile.std_at(middle) * std_ratio(profile.nu))[0]
    # Clipping cuts off one side too, so only pixels with room on both count.
    reach = 2 * OUTLIER_SCALES * profile.std_at(middle[0])
    for end in (values.min(), values.max()):
        if np.count_nonzero((values == end) & shown) > LEAST_OUTLIERS:
            shown = shown & (np.abs(middle[0] - end) > reach)
    fewer, more = sorted(np.count_nonzero((side * residuals > OUTLIER_SCALES) & shown) for side in (-1, 1))
    return bool(more > ONE_SIDED_RATIO * fewer + LEAST_OUTLIERS)


def with_clipping(law: NoiseLaw, plane: Plane, measured: Array | None, profile: ChannelProfile) -> NoiseLaw:
    """Add the clipping at each end of the range where pixels pile up. Counts pile up at no photon by themselves."""
    levels, counts = histogram(plane.pixels, measured)
    sensor = inspect_sensor(levels, counts, profile.overall, plane.pixels.dtype, None, plane.bounds)
    for limit, side in ((sensor.low, 1), (sensor.high, -1)):
        if levels[0] <= limit <= levels[-1]:
            level = float(profile.by_law(np.array(limit)))
            # The noise of counts fades out towards no photon, while that which is clipped does not.
            fades = (
                level < profile.gain
                if profile.gain
                else profile.counted and level < COUNTS_LEVEL_AT_ZERO * profile.overall
            )
            if level > LEAST_CLIPPED_STEPS * sensor.step and not (side == 1 and (fades or profile.looks)):
                law = law.clipped(limit, side, level)
    return law


def capped_by_variance(
    law: NoiseLaw, pixels: Array, measured: Array | None, profile: ChannelProfile
) -> tuple[NoiseLaw, float]:
    """Lower the level at intensities where the plane varies less, scene and all, than its noise alone should.

    Also return the mean factor.
    """
    rows, columns = (length // CHECKED_SIDE for length in pixels.shape)
    if rows * columns < BLOCKS_PER_BIN:
        return law, 1.0
    places = np.divmod(spread_sample(rows * columns, CHECKED_BLOCKS), columns)
    tops, lefts = (CHECKED_SIDE * index for index in places)
    blocks = cut_blocks(pixels, tops, lefts, CHECKED_SIDE).astype(float)
    if measured is not None:
        blocks = blocks[cut_blocks(measured, tops, lefts, CHECKED_SIDE).all(axis=(1, 2))]
    if len(blocks) < BLOCKS_PER_BIN:
        return law, 1.0
    means, transform = blocks.mean(axis=(1, 2), keepdims=True), cosines(CHECKED_SIDE)
    levels = law.level_at(means)
    found = np.square(transform @ ((blocks - means) / levels) @ transform.T)
    expected = pattern_variances(profile.power((SPECTRUM_SIDE, SPECTRUM_SIDE)), CHECKED_SIDE)
    bins = np.array_split(np.argsort(means.ravel()), len(blocks) // BLOCKS_PER_BIN)
    # A block without a photon says little, and counts with the 3/8 of one that the law adds.
    added, frequency = np.square(law.added_level / levels.ravel()), np.add(*np.indices(expected.shape))

    def variance_ratios(patterns: Array, quantile: float) -> Array:
        """Return for each bin a quantile of the blocks' power in these patterns, over that of the noise."""
        by_block = found[:, patterns].sum(axis=1) / expected[patterns].sum() + added
        return np.array([np.quantile(by_block[members], quantile) for members in bins])

    # The fine patterns hold the least of the scene, but a spectrum is less sure of their noise.
    variances = np.minimum(
        variance_ratios(frequency > 1, 0.8),
        FINE_POWER_MARGIN * variance_ratios(frequency >= CHECKED_SIDE - 2, 0.5),
    )
    factors = np.sqrt(variances).clip(1e-3, 1)
    if factors.min() == 1:
        return law, 1.0
    intensities = np.array([means[members].mean() for members in bins])
    law = law.with_knots(intensities)
    return law.times(np.interp(law.means, intensities, factors)), float(factors.mean())
