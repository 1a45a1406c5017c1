"""NumPy's NPY, mapped from the disk and never unpickled."""

import io
import math
from typing import Literal

import numpy as np
from numpy.lib import format as npy_format

from noiseest.errors import ReadError
from noiseest.io.formats import Request
from noiseest.raster import Raster, array_raster


def read(request: Request) -> Raster:
    stream = request.stream
    first_version = npy_format.read_magic(stream) == (1, 0)
    read_header = npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0
    shape, fortran, dtype = read_header(stream)
    if dtype.kind not in "buif":
        raise ReadError(
            f"The array holds {dtype}, not real numbers, and is never unpickled. Save it as numbers."
        )
    request.admit(sorted(shape)[-2:])
    count, offset = math.prod(shape), stream.tell()
    if offset + count * dtype.itemsize > request.length():
        raise EOFError("it ends early")
    if isinstance(stream, io.BytesIO) or count == 0:
        values = np.frombuffer(stream.read(), dtype, count)
    else:
        values = np.asarray(np.memmap(stream, dtype, "r", offset, count))
    order: Literal["C", "F"] = "F" if fortran else "C"
    return array_raster(values.reshape(shape, order=order), request.channel_axis)
