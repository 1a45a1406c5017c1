"""NumPy's NPZ: its only image, or the array that is named."""

from dataclasses import replace

from noiseest.errors import ReadError
from noiseest.images.format import Format, Request
from noiseest.images.formats import npy
from noiseest.images.raster import Raster


def read(request: Request) -> Raster:
    import zipfile

    archive = request.resources.enter_context(zipfile.ZipFile(request.stream))
    shapes = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as stream:
                shapes[member.removesuffix(".npy")] = npy.read_header(stream)[0]
    images = [name for name, shape in shapes.items() if sum(side > 4 for side in shape) > 1]
    if request.layer not in shapes and (request.layer is not None or len(images) != 1):
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise ReadError(f"Say which array to read with --layer. The file holds: {listed}.")
    name = images[0] if request.layer is None else request.layer
    request.admit(sorted(shapes[name])[-2:])
    with archive.open(f"{name}.npy") as stream:
        return npy.read(replace(request, stream=request.unpack(stream)))


FORMAT = Format("NPZ", rb"PK\x03\x04.{26}[^/\\]{1,255}?\.npy", (".npz",), read, layers=True)
