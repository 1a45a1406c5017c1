"""MRC 2014, of electron microscopy: images, stacks and volumes. The last two axes are a section."""

import math
from dataclasses import replace
from typing import Any, BinaryIO

import numpy as np

from noiseest.extras import require
from noiseest.images import marks
from noiseest.images.draft import Content, Draft
from noiseest.images.format import Format, Request, Writer
from noiseest.images.header import AXES, DEPTH_STEP, PIXEL_SIZE, Header
from noiseest.images.raster import GRAY, Raster
from noiseest.images.units import millimetres

# IMOD stamps its files with this number, and then its first flag says whether bytes are signed.
IMOD_STAMP = 1146047817
# The types that MRC lacks, and those in which they are stored.
STORED_AS = {"bool": "i1", "uint8": "u2", "float64": "f4", "complex128": "c8"}
VOLUME_STACK = 400  # is added to the space group of a volume, for a stack of such
LABELS, ANGSTROMS_PER_MM = 10, 1e7


def read(request: Request) -> Raster:
    types, utilities = (require(f"mrcfile.{name}", "mrc", "An MRC file") for name in ("dtypes", "utils"))
    data = request.stream.read(types.HEADER_DTYPE.itemsize)
    # The mode is a small number, which tells the byte order even where the machine stamp is wrong.
    order = ">" if data[212] == 0x11 or (data[15] and not data[12]) else "<"
    header = np.frombuffer(data, types.HEADER_DTYPE.newbyteorder(order)).view(np.recarray)[0]
    dtype = utilities.dtype_from_mode(header.mode).newbyteorder(order)
    stamp, flags = np.frombuffer(data, f"{order}i4", 2, 152)
    if header.mode == 0 and stamp == IMOD_STAMP and not flags & 1:
        dtype = np.dtype(np.uint8)
    shape = tuple(map(int, utilities.data_shape_from_header(header)))
    request.admit(shape[-2:])
    axes = "FYX" if header.ispg == 0 else "FZYX"  # space group 0 is a stack of images
    stored = request.mapped(len(data) + int(header.nsymbt), dtype, shape)
    raster = request.raster_of(stored, axes[-len(shape) :], [None, *steps_of(header)][-len(shape) :])

    def stated() -> Header:
        request.stream.seek(len(data))
        own = np.frombuffer(data, header.dtype), request.stream.read(int(header.nsymbt))
        is_placed = any([*header.origin.item(), header.nxstart, header.nystart, header.nzstart])
        is_usual = not is_placed and (header.mapc, header.mapr) == (1, 2)
        own_only = () if is_usual else ("the origin and the order of the axes",)
        return replace(raster.header(), own=own, own_only=own_only)

    return replace(raster, header=stated)


def steps_of(header: Any) -> list[float | None]:
    """Return the steps between sections, rows and columns in mm. Exactly 1 angstrom means that none is known."""
    cell = zip(header.cella.item(), (header.mx, header.my, header.mz), strict=True)
    along = {axis: length / int(count) for axis, (length, count) in enumerate(cell, 1) if count}
    steps = (along.get(int(axis)) for axis in (header.maps, header.mapr, header.mapc))
    return [None if step == 1 else millimetres(step, "angstrom") for step in steps]


def new_header(draft: Draft) -> Any:
    """Return the header for another format's image, but for its size and its type."""
    types, utilities = (require(f"mrcfile.{name}", "mrc", "An MRC file") for name in ("dtypes", "utils"))
    header, extent = np.zeros((), types.HEADER_DTYPE.newbyteorder("<")).view(np.recarray), draft.source.extent
    header.map, header.machst, header.nversion = b"MAP ", utilities.machine_stamp_from_byte_order("<"), 20141
    header.mapc, header.mapr, header.maps, header.cellb = 1, 2, 3, (90, 90, 90)
    is_stack = extent.depth == 1 or draft.name.endswith(".mrcs")
    header.ispg = 0 if is_stack else 1 if extent.depth == len(draft.frames) else VOLUME_STACK + 1
    (header.my, header.mx), header.mz = draft.forms[0].sides, 1 if is_stack else extent.depth
    height, width = draft.source.pixel_size or (0, 0)
    steps = width, height, draft.header.depth_step or width
    header.cella = tuple(ANGSTROMS_PER_MM * np.array(steps) * (header.mx, header.my, header.mz))
    return header


def label(header: Any, draft: Draft) -> None:
    """Add two lines to the ten that the header has room for. A map keeps none of the source's."""
    old = [] if draft.content is Content.MAP else header.label[: max(int(header.nlabl), 0)].tolist()
    lines = [*[line for line in old if line.strip() and not marks.is_ours(line)], draft.history.encode()]
    lines = [*lines[: LABELS - 1], draft.mark[-1]]
    header.label, header.nlabl = lines + [b""] * (LABELS - len(lines)), len(lines)


def stored_type(draft: Draft) -> np.dtype:
    return np.dtype(STORED_AS.get(draft.dtype.name, draft.dtype))


def refuses(draft: Draft) -> str | None:
    """Refuse double precision if rounding to single would add a tenth of the differences between neighbours."""
    if stored_type(draft).itemsize >= draft.dtype.itemsize:
        return None
    pixels = np.ma.masked_invalid(draft.frames[0].pixels[..., 0])
    with np.errstate(over="ignore"):
        rounding = np.abs(pixels - pixels.astype(stored_type(draft))).mean()
    is_coarse = 0 < np.abs(np.ma.diff(pixels)).mean() < 10 * rounding
    return f"{draft.dtype.name} pixels whose noise is too fine for single precision" if is_coarse else None


def write(stream: BinaryIO, draft: Draft) -> None:
    utilities, layout, own = require("mrcfile.utils", "mrc", "An MRC file"), draft.layout, draft.header.own
    header = own[0].copy().reshape(()).view(np.recarray) if own else new_header(draft)
    extended = own[1].partition(marks.NOTE)[0] if own and draft.content is not Content.MAP else b""
    # The axes of a volume come last, so that its sections follow one another.
    sections = sorted((*layout.leading, *layout.bands), key=lambda axis: layout.axes[axis] == "Z")
    order = range(len(layout.shape)) if own else [*sections, *layout.sides]
    *counts, header.ny, header.nx = (layout.shape[axis] for axis in order)
    header.nz = math.prod(counts)
    if len(counts) > 1 and own and 0 < header.ispg < VOLUME_STACK:  # a series of files, each a volume
        header.ispg += VOLUME_STACK
    dtype = draft.dtype
    if not (own and dtype == np.uint8):  # IMOD's unsigned bytes stay as they are
        dtype = stored_type(draft).newbyteorder(header.mode.dtype.byteorder)
        header.mode = utilities.mode_from_dtype(dtype)
    label(header, draft)
    note = b"".join(line.ljust(80) for line in draft.mark[:-1])
    header.nsymbt = len(extended + note)
    if not extended:
        header.exttyp = b"MRCO" if note else b""
    stream.write(header.tobytes() + extended + note)
    summaries = []
    for piece in draft.pieces(order):
        stream.write(np.ascontiguousarray(piece, dtype).data)
        if dtype.kind != "c" and (known := piece[np.isfinite(piece)]).size:
            mean, variance = known.mean(dtype=float), known.var(dtype=float)
            summaries.append((known.size, known.min(), known.max(), mean, variance))
    # Viewers take their contrast from these. Values that contradict one another say that they are unknown.
    header.dmin, header.dmax, header.dmean, header.rms = 0, -1, -2, -1
    if summaries:
        sizes, lows, highs, means, variances = np.array(summaries, float).T
        mean = np.average(means, weights=sizes)
        header.dmin, header.dmax, header.dmean = lows.min(), highs.max(), mean
        header.rms = np.sqrt(np.average(variances + (means - mean) ** 2, weights=sizes))
    stream.seek(0)
    stream.write(header.tobytes())


WRITER = Writer(
    write,
    (*STORED_AS, "int8", "int16", "uint16", "float16", "float32", "complex64"),
    (GRAY,),
    alpha=False,
    refuses=refuses,
    keeps=lambda draft: [PIXEL_SIZE, DEPTH_STEP] + [AXES] * (draft.source.extent.channel == 1),
    extensions=(".mrc", ".mrcs", ".st", ".rec", ".map", ".mrc.gz", ".map.gz"),
    places_mark=True,
)
STAMP = rb".{208}MAP[ \0][\x44\x11\0][\x44\x41\x11\0]\0\0"
# Older writers leave the stamp out. Three short sides, a known mode and the usual order of axes tell as much.
UNSTAMPED = rb"(?:..\0\0){2}...\0[\0-\x04\x06\x0c]\0{3}.{48}\x01\0{3}\x02\0{3}\x03\0{3}"
SIGNATURE = STAMP + b"|" + UNSTAMPED
FORMAT = Format("MRC", SIGNATURE, (".mrc", ".mrcs", ".st", ".rec"), read, WRITER, precedence=-1)
