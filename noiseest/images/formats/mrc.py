"""MRC 2014, of electron microscopy: images, stacks and volumes. The last two axes are a section."""

from typing import Any

import numpy as np

from noiseest.extras import require
from noiseest.images.format import Format, Request
from noiseest.images.raster import Raster
from noiseest.images.units import millimetres

# IMOD stamps its files with this number, and then its first flag says whether bytes are signed.
IMOD_STAMP = 1146047817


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
    return request.raster_of(stored, axes[-len(shape) :], [None, *steps_of(header)][-len(shape) :])


def steps_of(header: Any) -> list[float | None]:
    """Return the steps between sections, rows and columns in mm. Exactly 1 angstrom means that none is known."""
    cell = zip(header.cella.item(), (header.mx, header.my, header.mz), strict=True)
    along = {axis: length / int(count) for axis, (length, count) in enumerate(cell, 1) if count}
    steps = (along.get(int(axis)) for axis in (header.maps, header.mapr, header.mapc))
    return [None if step == 1 else millimetres(step, "angstrom") for step in steps]


STAMP = rb".{208}MAP[ \0][\x44\x11\0][\x44\x41\x11\0]\0\0"
# Older writers leave the stamp out. Three short sides, a known mode and the usual order of axes tell as much.
UNSTAMPED = rb"(?:..\0\0){2}...\0[\0-\x04\x06\x0c]\0{3}.{48}\x01\0{3}\x02\0{3}\x03\0{3}"
FORMAT = Format("MRC", STAMP + b"|" + UNSTAMPED, (".mrc", ".mrcs", ".st", ".rec"), read, precedence=-1)
