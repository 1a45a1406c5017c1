"""The EXIF that a processed photograph takes over from its original."""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from noiseest.images.format import EXIF_TAG, ORIENTATION_TAG

GPS_TAG, INTEROPERABILITY_TAG, MAKER_NOTE, WIDTH, HEIGHT = 34853, 40965, 37500, 40962, 40963
RESOLUTION_TAGS = 282, 283, 296
# The description, make, model, software, date, artist and copyright, and Windows' rating and captions.
DESCRIPTIVE_TAGS = 270, 271, 272, 305, 306, 315, 33432, 18246, 18249, *range(40091, 40096)
JPEG_START, LONGEST_NOTE = b"\xff\xd8\xff", 50_000  # all of a JPEG's EXIF must fit in 64 kB


def tags_in(source: Any) -> Any:
    """Return Pillow's tags, given those, a block of EXIF or a TIFF stream."""
    from PIL import Image

    if isinstance(source, Image.Exif):
        return source
    tags = Image.Exif()
    if isinstance(source, bytes):
        tags.load(source)
    else:
        source.seek(0)
        tags.load_from_fp(source)
    return tags


def carried_exif(
    load: Callable[[], Any], sides: tuple[int, ...], without: tuple[int, ...] = ()
) -> bytes | None:
    """Return EXIF for upright pixels of this height and width. It has no thumbnail, which would show the original.

    `load` gives what `tags_in` takes. Damage there costs no image.
    """
    with suppress(Exception), warnings.catch_warnings(action="ignore"):
        old, new = tags_in(load() or b""), tags_in(b"")
        new.update({tag: old[tag] for tag in DESCRIPTIVE_TAGS if tag in old and tag not in without})
        camera = dict(old.get_ifd(EXIF_TAG))
        camera.pop(INTEROPERABILITY_TAG, None)
        note = camera.get(MAKER_NOTE, b"")
        if not isinstance(note, bytes) or JPEG_START in note or len(note) > LONGEST_NOTE:
            del camera[MAKER_NOTE]
        camera |= {tag: side for tag, side in zip((HEIGHT, WIDTH), sides, strict=True) if tag in camera}
        new.update({tag: part for tag, part in ((EXIF_TAG, camera), (GPS_TAG, old.get_ifd(GPS_TAG))) if part})
        if new:
            new.update({tag: old[tag] for tag in RESOLUTION_TAGS if tag in old and camera})
            new.update({ORIENTATION_TAG: 1} if ORIENTATION_TAG in old else {})
            return new.tobytes().removeprefix(b"Exif\0\0")
    return None
