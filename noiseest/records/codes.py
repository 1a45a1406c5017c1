"""The two kinds of warning. One describes the noise, and the other makes the number doubtful."""

from dataclasses import dataclass, field

DESCRIPTION, DOUBT = "description", "doubt"
# The plain phrase for each code that only describes. Every other code is a doubt.
PHRASES = {
    "correlated": "correlated",
    "signal_dependent": "changing with brightness",
    "nonuniform": "varying with position",
    "unsteady": "changing from plane to plane",
    "striped": "in stripes",
    "clipped": "clipped",
    "impulses": "with salt and pepper",
    "lossy_format": "lossily compressed",
    "magnitude": "like an MRI magnitude: see --coils",
    "mosaic": "in the four planes of a mosaic",
    "packed_tiles": "in tiles that lie far apart",
    "above_limit": "above the limit",
}


def kind_of(code: str) -> str:
    return DESCRIPTION if code in PHRASES else DOUBT


@dataclass(frozen=True)
class NoiseWarning:
    """What was seen. Its `kind` is "description" if it only describes the noise, and "doubt" if it makes the
    number doubtful. The message of a doubt has a cause and a remedy."""

    code: str
    message: str
    kind: str = field(init=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", kind_of(self.code))
