"""NumPy's NPZ: its only image, or the array that is named."""

from dataclasses import replace

from noiseest.images.format import Format, Request
from noiseest.images.formats import npy
from noiseest.images.layers import choose_layer
from noiseest.images.raster import Raster


def read(request: Request) -> Raster:
    import zipfile

    archive = request.resources.enter_context(zipfile.ZipFile(request.stream))
    shapes = {}
    for member in archive.namelist():
        if member.endswith(".npy"):
            with archive.open(member) as stream:
                shapes[member.removesuffix(".npy")] = npy.read_header(stream)[0]
    name = choose_layer(request.layer, shapes)
    request.admit(sorted(shapes[name])[-2:])
    with archive.open(f"{name}.npy") as stream:
        return npy.read(replace(request, stream=request.unpack(stream), path=None))


FORMAT = Format("NPZ", rb"PK\x03\x04.{26}[^/\\]{1,255}?\.npy", (".npz",), read, layers=True)
