"""The steps that denoise one tile of a group of planes.

1. Measured ripples are fitted and subtracted.
2. The values are stabilised, so that the noise has a level of 1 at every intensity.
3. The filter's first pass gives a pilot.
4. The stabiliser is replaced by its tangent at the pilot, as in the fit of a generalised linear model. What follows
   is linear in the pixels' values, and so keeps their mean whatever the noise's skew.
5. The second pass gives the result.
6. What is too strong to be noise is added back, to the pilot as well as to the result.
7. The bias of clipping or of a magnitude is undone.
"""

import numpy as np
from scipy import ndimage

from noiseest.arrays import Array
from noiseest.denoising import outliers, restoration
from noiseest.denoising.group import PlaneGroup, Tile
from noiseest.denoising.law import level_slope
from noiseest.denoising.outliers import HuberBounds
from noiseest.denoising.plane import NoisyPlane
from noiseest.denoising.residual import ResidualTest, shared_axes
from noiseest.denoising.ripples import fitted_ripple
from noiseest.denoising.shrinkage import ShrinkageFilter, principal_axes
from noiseest.images.axes import MAX_COLOURS

# The local mean clips outliers at this many times the filter's Huber limit, if the noise has a variance.
LIMIT_FACTOR_IN_MEAN = 4
# Residuals are clipped at this many noise levels from the pilot. `ResidualTest` restores what lies further out.
TANGENT_RANGE = 8.0
# The logarithm gives strong speckle a long tail of dark pixels. It is cut off this many levels below the 3x3 mean.
DEEPEST_SPECKLE = 2.0
# That applies if the level's slope against the intensity exceeds this, the value for speckle of three looks.
SPECKLE_SLOPE = 0.58


def changes_in(group: PlaneGroup, part: Tile) -> list[Array]:
    """Return what denoising adds to the pixels of this part, in each plane."""
    (rows, row_inside), (columns, column_inside) = (
        with_margin(cut, length, group.margin) for cut, length in zip(part, group.shape, strict=True)
    )
    around, members = np.ix_(rows, columns), group.members
    measured = np.empty((len(members), len(rows), len(columns)), bool)
    values = np.empty(measured.shape)
    for index, member in enumerate(members):
        measured[index] = True if member.measured is None else member.measured[around]
        values[index] = filled(member.plane.pixels[around], measured[index], member.ends[0])
        for ripple in member.ripples:
            values[index] -= fitted_ripple(values[index], ripple, member.profile.overall, rows, columns)
    by_position = group.level_by_position(rows, columns)
    # The mirrored margin repeats the noise, and so is no further evidence.
    measured &= np.outer(row_inside, column_inside)
    means = denoised(group, values, measured, by_position)
    inner = tuple(slice(group.margin, group.margin + cut.stop - cut.start) for cut in part)
    return [
        signal_of(member, mean[inner], by_position[inner], group.is_magnitude) - member.plane.pixels[part]
        for member, mean in zip(members, means, strict=True)
    ]


def stabilised_planes(group: PlaneGroup, values: Array) -> tuple[Array, list[float]]:
    """Return the stabilised planes in single precision, and the offset subtracted from each to preserve precision.

    Salt and pepper is replaced, in `values` too.
    """
    stabilised, count = np.empty(values.shape, np.float32), len(values) // group.slices
    centres: list[float] = []
    for index, member in enumerate(group.members):
        if member.plane.pixels.dtype == np.uint8 and not member.ripples:  # a table is much faster
            plane = member.law.stabilised(np.arange(256.0))[values[index].astype(np.uint8)]
        else:
            plane = member.law.stabilised(values[index])
        if level_slope(member.profile) > SPECKLE_SLOPE:
            plane = np.maximum(
                plane, member.law.stabilised(ndimage.uniform_filter(values[index], 3)) - DEEPEST_SPECKLE
            )
        # A block spans the slices, so they share their centres.
        centres.append(np.median(plane[::8, ::8]) if index < count else centres[index - count])
        stabilised[index] = plane - centres[-1]
    if not group.impulses:
        return stabilised, centres
    ends = np.array([member.ends for member in group.members])[..., None, None]
    repaired = outliers.without_impulses(stabilised, (values == ends[:, 0]) | (values == ends[:, 1]))
    for index, (member, struck) in enumerate(zip(group.members, repaired != stabilised, strict=True)):
        values[index][struck] = member.law.tangent(repaired[index][struck] + centres[index])[0]
    return repaired, centres


def denoised(group: PlaneGroup, values: Array, measured: Array, by_position: Array) -> Array:
    """Return the mean that each pixel would have in many exposures, by steps 2 to 6. `values` is overwritten."""
    laws, nu = [member.law for member in group.members], group.nu
    stabilised, centres = stabilised_planes(group, values)
    limit = outliers.huber_limit(nu)
    bounds = HuberBounds.around(stabilised, limit * by_position) if nu <= outliers.MOST_HEAVY_NU else None
    variance = np.square(by_position * outliers.winsorised_std(nu))
    shrink = ShrinkageFilter(group.covariance, variance, group.slices)
    pilot, axes = first_pass(group, shrink, stabilised, bounds)

    # From here on, `residual` is the pixels less the latest result, in local levels.
    means, levels, residual = np.empty_like(values), np.empty_like(stabilised), np.empty_like(stabilised)
    for index, law in enumerate(laws):
        means[index], level = law.tangent(pilot[index] + centres[index])
        levels[index], residual[index] = level / law.levels.max(), (values[index] - means[index]) / level
    added = np.array([law.added_level / law.levels.max() for law in laws], np.float32)[:, None, None]
    noise_share = 1 - np.square(added / levels) if added.any() else np.ones_like(added)

    # A camera's colours share their noise, so that adding them up reveals nothing more.
    shared = axes[:0] if group.rotates_as_one else shared_axes(axes)
    test = ResidualTest(group, stabilised, measured, by_position, noise_share, bounds, shared)
    residual = second_pass(group, shrink, test, pilot, residual, axes)
    limit *= LIMIT_FACTOR_IN_MEAN if nu > 2 else 1
    residual -= restoration.local_mean(residual.clip(-limit, limit), levels * measured)

    for index, law in enumerate(laws):  # back to the image's units, along the tangent
        level = law.levels.max() * levels[index].astype(float)
        step = (values[index] - means[index]) / level - residual[index]
        values[index], stored = means[index] + level * step, values[index].copy()
        # Far below the pilot the tangent may cross zero, which the curve itself does not.
        far = step < -1 / 2
        least = law.tangent(pilot[index][far] + centres[index] + 2 * step[far])[0]
        values[index][far] = np.maximum(values[index][far], np.minimum(least, stored[far]))
    return values


def first_pass(
    group: PlaneGroup, shrink: ShrinkageFilter, stabilised: Array, bounds: HuberBounds | None
) -> tuple[Array, Array]:
    """Return the pilot, and the principal axes of one slice's planes."""
    if bounds:
        guess = outliers.rough_guess(stabilised, group.nu)
        stabilised = guess + outliers.winsorised(stabilised - guess, bounds)
    axes = principal_axes(stabilised[: len(stabilised) // group.slices])
    if group.slices > 1:
        return shrink.locally_rotated(stabilised, None), axes
    # Each stain makes its pilot alone, so that none is led to show another's structure.
    first_axes = np.eye(len(stabilised), dtype=np.float32) if group.stains else axes
    return shrink.rotated(stabilised, None, first_axes, group.rotates_as_one), axes


def second_pass(
    group: PlaneGroup, shrink: ShrinkageFilter, test: ResidualTest, pilot: Array, residual: Array, axes: Array
) -> Array:
    """Turn the pilot's residual into that of the Wiener filter, less whatever the test finds to be signal."""
    low, high = (test.bounds.low, test.bounds.high) if test.bounds else (-TANGENT_RANGE, TANGENT_RANGE)
    data = pilot + residual.clip(low, high)
    clean = pilot
    # The first pass leaks a feature into neighbouring planes. Each local pass removes some of that leak.
    for _ in range(2 if len(pilot) > MAX_COLOURS and group.slices == 1 else 1):
        guide, earlier = clean + test.not_noise(residual, clean, rescale=False), clean
        if group.rotates_as_one:
            clean = shrink.rotated(data, guide, axes, chroma=True)
        else:
            clean = shrink.locally_rotated(data, guide)
        residual += earlier - clean
    residual -= test.not_noise(residual, clean, rescale=True)
    return residual


def signal_of(member: NoisyPlane, means: Array, by_position: Array, is_magnitude: bool) -> Array:
    """Take the bias out of a plane's means. The result is clipped to the measured range."""
    if is_magnitude:  # the floor rises with the local level
        return (means - by_position * member.law.bias_at(means / by_position)).clip(0, member.ends[1])
    return (means - member.law.bias_at(means)).clip(*member.ends)


def with_margin(cut: slice, length: int, margin: int) -> tuple[Array, Array]:
    """Return a tile's indices along one side, mirrored beyond the plane, and which of them lie inside it.

    They are padded to a multiple of the margin.
    """
    places = np.arange(cut.start - margin, cut.stop + margin + (cut.start - cut.stop) % margin)
    turns = places % (2 * length)
    return np.minimum(turns, 2 * length - 1 - turns), (places >= 0) & (places < length)


def filled(pixels: Array, measured: Array, otherwise: float) -> Array:
    """Fill each missing pixel with the 3x3 mean around the nearest valid one."""
    if measured.all():
        return pixels
    if not measured.any():
        return np.full(pixels.shape, otherwise)
    values = np.where(measured, pixels, 0).astype(float)
    sums, counts = (ndimage.correlate(one, np.ones((3, 3))) for one in (values, 1.0 * measured))
    nearest = tuple(ndimage.distance_transform_edt(~measured, return_distances=False, return_indices=True))
    return np.where(measured, values, sums[nearest] / counts[nearest])
