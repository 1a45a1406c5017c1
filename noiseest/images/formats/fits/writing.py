"""Writing FITS: the source's file with other values in its images, or a new file with one array."""

import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np

from noiseest.arrays import Array
from noiseest.extras import require
from noiseest.images import marks
from noiseest.images.draft import Content, Draft
from noiseest.images.format import Writer
from noiseest.images.header import AXES, MISSING_PIXELS, SPACING
from noiseest.images.raster import RGB

RECORD_BYTES = 2880
# Keywords that say how the values are stored, or that sum them up.
STORAGE_KEYWORDS = re.compile(
    r"SIMPLE|XTENSION|BITPIX|NAXIS\d*|[PG]COUNT|EXTEND|BSCALE|BZERO|BLANK|DATA(MIN|MAX|SUM)|CHECKSUM"
)
# All that a map takes over: world coordinates with their distortions, plate solutions, and the unit.
MAP_KEYWORDS = re.compile(
    r"(WCSAXES|WCSNAME|(CTYPE|CUNIT|CRVAL|CRPIX|CDELT|CROTA|CNAME|CRDER|CSYER)\d+|(PC|CD|PV|PS)\d+_?\d+"
    r"|(LON|LAT)POLE|RADE(C)?SYS|EQUINOX|SPECSYS|SSYSOBS|VELOSYS|REST(FRQ|FREQ|WAV))[A-Z]?|EPOCH|VELREF"
    r"|(MJD|DATE)-?(OBS|AVG|BEG|END|REF[IF]?)|TIMESYS|[AB]P?_(ORDER|DMAX|\d+_\d+)|(CPDIS|CPERR|D2IMDIS|D2IMERR)\d"
    r"|(DP|D2IM)\d(\..*)?|WAT\d_\d+|LT[VM]\d(_\d)?|PLT(RA[HMS]|DEC(SN|[DMS])|SCALE)|(AMD[XY]|PPO|CNPIX)\d+"
    r"|[XY]PIX(EL)?SZ|(DSUN|[HC][GR]L[NT])_OBS|RSUN_(REF|OBS)|B(MAJ|MIN|PA)|ROWORDER|BUNIT|EXTNAME|EXTVER"
    r"|FILTER|BAND|CCDCHIP"
)
# Stabilised values have no unit. Their file keeps BUNIT under this name, for the way back.
ORIGINAL_UNIT = "ORIGUNIT"
DISTORTION_TABLES = "D2IMARR", "WCSDVARR", "WCS-TAB"
# The types that FITS lacks, and those in which they are stored.
STORED_AS = {"bool": "u1", "float16": "f4", "float128": "f8"}


@dataclass(frozen=True)
class FitsHeader:
    """A FITS file's header in its own terms."""

    stream: BinaryIO
    units: Sequence[Any]  # all its HDUs, with compressed images as the tables that hold them
    images: dict[int, Any]  # those that were read, by their number


def new_header(cards: Sequence[Any], shape: Sequence[int], dtype: np.dtype, is_primary: bool) -> Any:
    """Return the header of an array, followed by those of the `cards` that say nothing of its storage."""
    fits = require("astropy.io.fits", "fits", "A FITS file")
    blank = np.broadcast_to(dtype.type(0), shape) if shape else None  # which takes no memory
    storage = (fits.PrimaryHDU if is_primary else fits.ImageHDU)(blank).header.cards
    return fits.Header([*storage, *(card for card in cards if not STORAGE_KEYWORDS.fullmatch(card.keyword))])


def zero_of(dtype: np.dtype) -> int:
    """Return BZERO, by which FITS shifts all integers but unsigned bytes and signed words."""
    if dtype.kind == "i" and dtype.itemsize == 1:
        return -128
    return 2 ** (8 * dtype.itemsize - 1) if dtype.kind == "u" and dtype.itemsize > 1 else 0


def carried(header: Any, draft: Draft) -> list[Any]:
    """Return the cards that the new file takes over."""
    cards = []
    for card in header.cards:
        with suppress(ValueError):  # Astropy cannot write a card that has a tab or a control character
            is_mark = marks.is_ours(card.image.encode("ascii", "replace"))
            if MAP_KEYWORDS.fullmatch(card.keyword) if draft.content is Content.MAP else not is_mark:
                cards.append(card)
    return cards


def write_header(stream: BinaryIO, header: Any, draft: Draft) -> None:
    """Write a header. The file's first gets the command and the mark, and loses its stale checksums."""
    if stream.tell() == 0:
        for key in ("CHECKSUM", "DATASUM"):
            header.remove(key, ignore_missing=True)
        for key, text in (("HISTORY", draft.history), *(("COMMENT", line.decode()) for line in draft.mark)):
            header.append((key, text), end=True)
    stream.write(header.tostring().encode("ascii", "replace"))


def write_image(
    stream: BinaryIO, cards: Sequence[Any], shape: Sequence[int], pieces: Iterator[Array], draft: Draft
) -> None:
    """Write a header, and as many of the `pieces` as fill its array."""
    dtype = np.dtype(STORED_AS.get(draft.dtype.name, draft.dtype))
    header, zero = new_header(cards, shape, dtype, stream.tell() == 0), zero_of(dtype)
    if draft.content is Content.STABILISED and "BUNIT" in header:
        header[ORIGINAL_UNIT] = header.pop("BUNIT"), "the unit before stabilising"
    elif draft.is_restored and ORIGINAL_UNIT in header:
        header["BUNIT"] = header.pop(ORIGINAL_UNIT)
    if draft.header.nodata is not None:
        header["BLANK"] = int(draft.header.nodata) - zero
    write_header(stream, header, draft)
    end = stream.tell() + math.prod(shape) * dtype.itemsize
    while stream.tell() < end:
        values = np.ascontiguousarray(next(pieces), dtype)
        values = values ^ dtype.type(zero) if zero else values
        stream.write(values.astype(dtype.newbyteorder(">")).data)
    stream.write(bytes(-stream.tell() % RECORD_BYTES))


def copy_unit(stream: BinaryIO, own: FitsHeader, number: int, draft: Draft) -> None:
    """Copy a header and its data byte for byte, but for the mark in the first header."""
    unit = own.units[number]
    place = unit.fileinfo()
    if number == 0:
        write_header(stream, type(unit.header)(carried(unit.header, draft)), draft)
    start, end = own.stream.seek(place["hdrLoc" if number else "datLoc"]), place["datLoc"] + place["datSpan"]
    for at in range(start, end, 2**10 * RECORD_BYTES):
        size = min(2**10 * RECORD_BYTES, end - at)
        stream.write(own.stream.read(size).ljust(size, b"\0"))


def axis_cards(draft: Draft, order: Sequence[int]) -> list[Any]:
    """Say what the axes of another format's image count, and their steps."""
    fits, stated = require("astropy.io.fits", "fits", "A FITS file"), dict[str, Any]()
    for number, axis in enumerate(order[::-1], 1):
        letter = draft.layout.axes[axis]
        kinds = {"F": "TIME", "C": "RGB" if draft.forms[0].names == RGB else "CHANNEL"}
        if step := draft.step_along(axis):
            stated |= {f"CDELT{number}": step, f"CUNIT{number}": "s" if letter == "F" else "mm"}
        if step or letter in "ZC":
            stated[f"CTYPE{number}"] = kinds.get(letter, letter)
    return [fits.Card(*pair) for pair in stated.items()]


def write(stream: BinaryIO, draft: Draft) -> None:
    layout, own, is_map = draft.layout, draft.header.own, draft.content is Content.MAP
    # FITS counts its axes from the last, and its first two are the picture.
    order = (*layout.leading, *layout.bands, *layout.sides)
    shape = [layout.shape[axis] for axis in order]
    if own is None:
        write_image(stream, axis_cards(draft, order), shape, draft.pieces(order), draft)
        return
    shapes = {number: image.shape for number, image in own.images.items()}
    is_whole = sum(map(math.prod, shapes.values())) * draft.dtype.itemsize == draft.nbytes
    if not is_whole:  # the map of several exposures has the shape of one
        shapes = {min(shapes): shape}
    pieces = draft.pieces(range(len(shape)) if is_whole else order) if draft.is_even else draft.pages()
    if is_map and len(shapes) > 1 and 0 not in shapes:
        write_header(stream, new_header(carried(own.units[0].header, draft), (), np.dtype("u1"), True), draft)
    for number, unit in enumerate(own.units):
        if number in shapes:
            write_image(stream, carried(own.images[number].header, draft), shapes[number], pieces, draft)
        elif number not in own.images and (not is_map or (stream.tell() and unit.name in DISTORTION_TABLES)):
            copy_unit(stream, own, number, draft)


def refuses(draft: Draft) -> str | None:
    if draft.dtype.kind == "c":
        return "complex pixels"
    return None if draft.is_even or draft.header.own else "frames that differ in size or channels"


WRITER = Writer(
    write,
    alpha=False,
    uneven=True,
    refuses=refuses,
    keeps=lambda _: (AXES, *SPACING, MISSING_PIXELS),
    extensions=(".fits", ".fit", ".fts", ".fits.gz", ".fit.gz", ".fts.gz"),
    places_mark=True,
)
