"""NumPy's NPY, mapped from the disk and never unpickled."""

from typing import IO, Any, BinaryIO

from numpy.lib import format as npy_format

from noiseest.errors import ReadError
from noiseest.images.draft import Draft
from noiseest.images.format import Format, Request, Writer
from noiseest.images.raster import Raster, array_raster


def read_header(stream: IO[bytes]) -> tuple[tuple[int, ...], bool, Any]:
    """Return the shape, whether the order is Fortran's, and the type."""
    first_version = npy_format.read_magic(stream) == (1, 0)
    return (npy_format.read_array_header_1_0 if first_version else npy_format.read_array_header_2_0)(stream)


def read(request: Request) -> Raster:
    shape, fortran, dtype = read_header(request.stream)
    if dtype.kind not in "buifc":
        raise ReadError(f"The array holds {dtype}, not numbers, and is never unpickled. Save it as numbers.")
    request.admit(sorted(shape)[-2:])
    values = request.mapped(request.stream.tell(), dtype, shape[::-1] if fortran else shape)
    return array_raster(values.T if fortran else values, request.channel_axis, request.axes)


def write(stream: BinaryIO, draft: Draft) -> None:
    shape = draft.layout.shape
    described = {"descr": npy_format.dtype_to_descr(draft.dtype), "fortran_order": False}
    npy_format.write_array_header_1_0(stream, described | {"shape": tuple(map(int, shape))})
    draft.write_array(stream, range(len(shape)), draft.dtype)


FORMAT = Format("NPY", rb"\x93NUMPY", (".npy",), read, Writer(write))
