"""The two kinds of warning. One describes the noise, and the other makes the number doubtful."""

from dataclasses import dataclass, field

DESCRIPTION, DOUBT = "description", "doubt"
# The plain phrase for each code that only describes.
PHRASES = {
    "correlated": "correlated",
    "signal_dependent": "changing with brightness",
    "nonuniform": "varying with position",
    "unsteady": "changing from plane to plane",
    "striped": "in stripes",
    "clipped": "clipped",
    "impulses": "with salt and pepper",
    "lossy_format": "lossily compressed",
    "magnitude": "like an MRI magnitude",
    "mosaic": "in the four planes of a mosaic",
    "packed_tiles": "in tiles that lie far apart",
}
# These say that a record misses a limit of the user's. Every other code is a doubt.
UNMET = "requirement_failed"
LIMIT_CODES = ("above_limit", UNMET)
# How a page names a doubt in a few words.
DOUBT_PHRASES = {
    "textured": "fine detail may pass for noise",
    "few_regions": "too few pixels count",
    "inconsistent": "two readings disagree",
    "unfamiliar": "the image is of an unknown kind",
    "heavy_tails": "the tails are very heavy",
    "compressed": "compression has removed most noise",
    "poor_fit": "the model does not quite fit",
    "below_quantization": "the noise is below one step",
    "low_counts": "most pixels have the lowest value",
    "banding": "lines may be noise or scene",
    "grain": "a grain may be noise or scene",
    "ripple": "a ripple may be noise or scene",
    "channel_skipped": "a channel has no estimate",
    "outliers": "a few outliers rule the variance",
    "colours": "the frames may be colours",
    "slices": "slices stand in for exposures",
}


def kind_of(code: str) -> str:
    return DESCRIPTION if code in PHRASES or code in LIMIT_CODES else DOUBT


@dataclass(frozen=True)
class NoiseWarning:
    """What was seen. Its `kind` is "description" if it only describes the noise, and "doubt" if it makes the
    number doubtful. The message of a doubt has a cause and a remedy."""

    code: str
    message: str
    kind: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", kind_of(self.code))
