"""The one table that words every finding: its cause, and its remedy for a page, for the shell and for Python.

A cause is a format string over the finding's numbers. The format `r` rounds a number for the eye, and
`names` lists a few names.
"""

from dataclasses import replace
from string import Formatter
from typing import Any

from noiseest.field.finding import Finding
from noiseest.records.codes import NoiseWarning, Wording
from noiseest.records.rounding import rounded


def by_repeats(cause: str, opening: str = "To settle it,") -> Wording:
    """Word a doubt that a second exposure would resolve."""
    advice = f"{opening} take a second exposure and"
    return Wording(
        cause,
        f"{advice} measure the two as repeats.",
        f"{advice} use `noiseest repeats`.",
        f"{advice} use estimate_repeats().",
    )


def by_estimate(cause: str, opening: str) -> Wording:
    """Word a doubt about repeats that is resolved by measuring the frames as a stack."""
    return Wording(
        cause,
        f"{opening} measure the frames as a stack.",
        f"{opening} use `noiseest estimate`.",
        f"{opening} use estimate().",
    )


def by_profile(cause: str, more: str = "") -> Wording:
    """Word a finding of the denoiser that a better profile would resolve."""
    remedy = "To remove it all, measure a profile from repeated exposures or plainer images, and pass it as {flag}like."
    return Wording(cause, "", (remedy + more).format(flag="--"), (remedy + more).format(flag=""), ("--like",))


def by_option(cause: str, remedy: str, option: str, keyword: str, plain: str = "") -> Wording:
    """Word a finding whose `remedy` has {} for a command's `option`, or for the `keyword` in Python."""
    return Wording(cause, plain, remedy.format(option), remedy.format(keyword), (option.split()[0],))


def changing(cause: str) -> Wording:
    still = "Go by the interval, or choose a part that holds still"
    return Wording(
        cause,
        f"{still}.",
        f"{still} with --roi or --mask.",
        f"{still} with roi= or mask=.",
        ("--roi", "--mask"),
    )


def poor_fit(departure: str) -> Wording:
    cause = f"With the scene taken out, the pixels {departure}, so the intervals may not hold."
    return Wording(cause, shell="See --histograms.", options=("--histograms",))


CLIPPED = "{share:.1%} of the pixels are clipped at {limits:g}. The noise is"
DISAGREES = "gives {ratio:.2f} times the level that the network finds. The interval takes in both."
LADDER = "std is the root mean square over them, and the curve gives the noise at each."
UNPAIRED = "no other frame of like brightness and scale, and cannot count."
PAIR_UP = "Give two or more frames at each exposure, all on one scale."

WORDINGS = {
    # What the noise is like.
    "clipped.stored": Wording(f"{CLIPPED} that of the stored pixels."),
    "clipped.undone": by_option(
        f"{CLIPPED} that before clipping.", "If the sensor clips elsewhere, pass {}.", "--range", "range="
    ),
    "correlated": Wording(
        "Neighbouring pixels share part of their noise: its correlation is {across:.2f} across and {down:.2f} down. "
        "std includes the shared part."
    ),
    "striped": Wording(
        "Whole rows share noise with a std of {rows:.3g}, and whole columns of {columns:.3g}. It is part of std."
    ),
    "signal_dependent": by_option(
        "The noise changes with brightness, between {low:r} and {high:r}.",
        "{} gives it at each intensity.",
        "--curve",
        "curve=True",
    ),
    "nonuniform": by_option(
        "The noise changes with position, between {low:r} and {high:r}.",
        "{} shows where.",
        "--map",
        "noise_map()",
    ),
    "unsteady": Wording(
        "The noise changes from plane to plane. It is lowest in {quietest}, with {lowest:.3g}, and highest in "
        "{loudest}, with {highest:.3g}. Its largest step lies between {before} and {after}."
    ),
    "impulses": Wording("{share:.1%} of the pixels are salt and pepper, and are left out."),
    "magnitude": by_option(
        "The background looks like an MRI magnitude's.",
        "For the noise of one receiver channel, pass {}.",
        "--coils",
        "coils=",
    ),
    # What the file is like.
    "lossy_format": Wording("The file is compressed as {format}, so its noise differs from the sensor's."),
    "mosaic": Wording(
        "The pixels form a 2x2 pattern, as a Bayer mosaic does, so each of its four planes was measured apart."
    ),
    "packed_tiles": by_option(
        "The tiles lie far apart, so they were laid side by side, and the shape and the pictures show them so.",
        "{} counts in the scene's own pixels.",
        "--roi",
        "roi=",
    ),
    "colours": Wording(
        "The three planes were taken for exposures, but may be colours or other channels, whose noise is then misread "
        "and poorly removed.",
        "Measure them again with their axes named.",
        "Pass --channel-axis -3 if they are channels, or name the exposures with --axes.",
        "Pass channel_axis=-3 if they are channels, or name the exposures with axes=.",
        ("--channel-axis", "--axes"),
    ),
    "channel_skipped": Wording("{error} The image's figures leave this channel out."),
    # Doubts about any estimate.
    "few_regions.pixels": Wording(
        "The image has only about {pixels:.0f} pixels that count, too few to be sure.",
        "Go by the intervals, or measure a larger area or a whole volume.",
    ),
    "few_regions.means": Wording(
        "Only {found} of the {wanted} constant regions wanted were found.",
        shell="Use --aggregate refined, or a smaller --min-block-size.",
        python='Use aggregate="refined", or a smaller min_block_size.',
    ),
    "textured": by_repeats(
        "Fine detail in the scene may pass for noise, or hide it.", "Go by the interval, or"
    ),
    "textured.hidden": by_repeats(
        "Fine detail in the scene hides the noise, which is at most {bound:.2g}.", "Go by the interval, or"
    ),
    "heavy_tails": Wording(
        "The tails are so heavy that the standard deviation is barely known.", "Go by sigma and nu."
    ),
    "below_quantization": Wording(
        "The noise is smaller than the step between levels ({step:.3g}), and may be none.",
        "Record with more bits.",
    ),
    "low_counts": by_option(
        "Most pixels lie on the lowest level, and count as clipped.",
        "If they are counts, pass {}.",
        "--noise photon",
        'noise="photon"',
    ),
    # Doubts about a single plane.
    "unfamiliar": by_repeats(
        "The image is unlike any that the network was trained on, so even the interval may miss.",
        "To be sure,",
    ),
    "inconsistent.likelihood": by_repeats(f"A fit of independent noise {DISAGREES}"),
    "inconsistent.photon": by_repeats(f"A fit of photon noise {DISAGREES}"),
    "poor_fit.outliers": poor_fit(
        "include {share:.1%} of outliers (hot pixels, or salt and pepper), which were left out"
    ),
    "poor_fit.short_tails": poor_fit("have tails that end sooner than a Student-t law's"),
    "poor_fit.light_tails": poor_fit("have lighter tails than a Gaussian, as uniform noise has"),
    "poor_fit.heavy_tails": poor_fit("have heavy tails on both sides, unlike photon noise"),
    "poor_fit.skewed": poor_fit("are skewed"),
    "poor_fit.other_shape": poor_fit("have another shape, as with salt and pepper or a mix of two noises"),
    "poor_fit.no_line": poor_fit("have a variance that is no straight line in their mean"),
    "compressed": Wording(
        "Compression has removed most of the noise.",
        "To judge the camera, measure a raw file or a finer JPEG.",
    ),
    "banding": by_repeats(
        "Whole rows or columns share an offset, which may be noise or lines in the scene.",
        "To tell them apart,",
    ),
    "grain": by_repeats(
        "The image has an even grain, which may be noise that neighbours share or the scene. The interval takes "
        "in both."
    ),
    "ripple": by_repeats(
        "A regular ripple runs across the image. It counts as noise, but may be the scene's, and the interval reaches "
        "down to the noise without it."
    ),
    # Repeats.
    "signal_dependent.ladder": Wording(f"The frames are at {{exposures}} exposures. {LADDER}"),
    "signal_dependent.saturated_ladder": Wording(
        f"The frames are at {{exposures}} exposures, without those that are saturated. {LADDER}"
    ),
    "clipped.exposures": Wording("All exposures but the darkest are saturated, and left out."),
    "changing.moved": changing(
        "{share:.0%} of the scene moves or blinks between frames, which hides its noise or passes for more."
    ),
    "changing.shimmer": changing(
        "The scene's detail trembles between frames, as through warm air, and that passes for noise."
    ),
    "changing.blinking": changing("Faint spots come and go between frames, and pass for noise."),
    "changing.coarse": changing(
        "Above their white noise, the frames differ in coarse detail all over, as if the scene changed."
    ),
    "changing.beyond_frame": by_estimate(
        "The frames differ by {ratio:.1f} times the noise that one shows alone. Either the scene changes all over, "
        "as when molecules blink, or the noise is very coarse.",
        "Go by the interval, or",
    ),
    "shifted": Wording(
        "The scene moves by up to {pixels:.2g} pixels, which is only partly corrected.",
        "Register the frames.",
    ),
    "outliers": Wording(
        "A few outliers, such as cosmic rays, make up {share:.0%} of the variance. The interval reaches down to the "
        "noise without them.",
        "To leave them out, set them to NaN.",
    ),
    "unequal_frames": Wording(
        "The noise of {loudest} is {ratio:.2g} times that of {quietest}, so std describes neither.",
        "Choose frames of one kind, or measure each image alone.",
        "Choose frames of one kind with --frames, or measure each with `noiseest estimate`.",
        "Choose frames of one kind with select=, or measure each with estimate().",
        ("--frames",),
    ),
    "shared_frames.alternating": Wording(
        "Successive frames differ more than those two apart, so they alternate or were filtered along time. "
        "std is that of every second frame.",
        "Go by the interval, or give the frames as they were taken.",
    ),
    "shared_frames.growing": Wording(
        "The frames differ ever more with their distance, so either the scene changes or even the furthest share "
        "some noise.",
        "Go by the interval, or give a longer series.",
    ),
    "rescaled": Wording(
        "Some frames have both their mean and their noise larger by one factor, as if stored on another scale or "
        "taken at another gain.",
        "Give frames of one scale.",
    ),
    "unpaired.one": Wording(f"Frame {{frame}} has {UNPAIRED}", PAIR_UP),
    "unpaired.several": Wording(f"Frame {{frame}} and {{more}} more have {UNPAIRED}", PAIR_UP),
    "unpaired.all": Wording(
        "No two frames are of like brightness, so std is the noise of a frame between them.", PAIR_UP
    ),
    "slices": by_estimate(
        "The frames are slices of a volume, so whatever differs between them counts as noise.",
        "Unless the object is uniform,",
    ),
    # Profiles and denoising.
    "inconsistent.images": Wording(
        "The images, or their frames, disagree about the noise, and no majority of them tells which is meant.",
        "Give images of one instrument at one setting.",
    ),
    "stranger.channels": Wording("Its channels are {own:names}, and those of the others {usual:names}."),
    "stranger.correlation": Wording(
        "Neighbouring pixels share {own:z.0%} of its noise, and {usual:z.0%} in the others."
    ),
    "stranger.heavier": Wording("Its noise has much heavier tails than the others'."),
    "stranger.lighter": Wording("Its noise has much lighter tails than the others'."),
    "stranger.level": Wording("Its noise is {factor:.2g} times that of the others at the same brightness."),
    "stranger.setting": Wording("It is from {setting}."),
    "stranger.unstated": Wording("It states neither its camera nor its ISO."),
    "other_camera": Wording(
        "The profile is of the camera {own}, but this image is from {wanted}, whose noise may differ."
    ),
    "drawing": Wording(
        "The image consists of constant areas, as labels or a drawing do. It has no noise, and stays as it is."
    ),
    "sparse_counts": Wording(
        "Whole numbers cannot hold such small counts without their noise, so the result is float32."
    ),
    "maybe_clean.image": by_profile("There may be no noise at all in this image, so it stays unchanged."),
    "maybe_clean.planes": by_profile("There may be no noise at all in some planes, so they stay unchanged."),
    "less_removed.uncertain": by_profile(
        "The noise is not known well, so it was taken to be {share:.0%} of the estimate, and some may be left.",
        " If you trust the estimate, raise {flag}strength.",
    ),
    "less_removed.quiet_image": by_option(
        "The image varies less than the profile's noise alone would, so that was taken to be {share:.0%} as strong.",
        "Use a profile from the same settings and intensities, or leave out {}.",
        "--like",
        "like",
    ),
    "ripple_removed": by_option(
        "One even wave runs across the image. It was removed as interference.",
        "If it is the scene's, pass a profile of this instrument as {}.",
        "--like",
        "like",
    ),
}


class NumberFormatter(Formatter):
    """Adds the formats `r` and `names`, and joins the numbers of a list with "or"."""

    def format_field(self, value: Any, spec: str) -> str:
        if spec == "names":
            return ", ".join(value) if len(value) <= 4 else f"{len(value)} in number"
        if isinstance(value, list):
            return " or ".join(format(one, spec) for one in value)
        return rounded(value) if spec == "r" else format(value, spec)


def worded(*findings: Finding) -> tuple[NoiseWarning, ...]:
    """Return the warning for each finding."""
    warnings = []
    for finding in findings:
        wording = WORDINGS[finding.key]
        wording = replace(wording, cause=NumberFormatter().format(wording.cause, **finding.numbers))
        warnings.append(NoiseWarning(finding.code, wording.with_remedy(wording.python), wording))
    return tuple(warnings)


def as_sentences(*findings: Finding) -> str:
    """Return findings as plain text, for a note that is no part of a record."""
    return " ".join(warning.for_page() for warning in worded(*findings))
