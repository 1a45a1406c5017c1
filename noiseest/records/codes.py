"""The two kinds of warning. One describes the noise, and the other makes the number doubtful."""

from collections.abc import Collection
from dataclasses import dataclass, field, replace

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
class Wording:
    """A warning's cause, and its remedy for each kind of reader."""

    cause: str
    plain: str = ""  # for one who can pass no option, as on a page. It also stands in for the next two
    shell: str = ""
    python: str = ""
    options: tuple[str, ...] = ()  # those that a command must have for `shell` to apply

    def with_remedy(self, remedy: str) -> str:
        return f"{self.cause} {remedy or self.plain}".rstrip()


@dataclass(frozen=True)
class NoiseWarning:
    """Something that was seen in an image, with a `message` that names its cause and any remedy in Python.

    Its `kind` is "description" if it only describes the noise, and "doubt" if it makes the number doubtful.
    """

    code: str
    message: str
    kind: str = field(init=False)
    # None for a warning that was read from a file, whose message is then the same for every reader.
    wording: Wording | None = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        object.__setattr__(self, "kind", kind_of(self.code))

    def for_shell(self, options: Collection[str] | None = None) -> str:
        """Return the message for a command with these options. None stands for all."""
        if self.wording and (options is None or set(self.wording.options) <= set(options)):
            return self.wording.with_remedy(self.wording.shell)
        return self.for_page()

    def for_page(self) -> str:
        """Return the message for a reader who has no options to pass."""
        return self.wording.with_remedy("") if self.wording else self.message

    def after(self, opening: str) -> "NoiseWarning":
        """Put some words, such as the plane that it concerns, before the message."""
        wording = self.wording and replace(self.wording, cause=opening + self.wording.cause)
        return replace(self, message=opening + self.message, wording=wording)

    def to_dict(self, options: Collection[str] | None = None) -> dict[str, str]:
        """Return its entry in the record of a command with these options."""
        return {"code": self.code, "message": self.for_shell(options), "kind": self.kind}
