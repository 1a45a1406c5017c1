"""HEIC, at its full depth. Only the primary image is read: the others are previews, depth and gain maps."""

from dataclasses import replace

import numpy as np

from noiseest.extras import require
from noiseest.images.codestreams import too_short
from noiseest.images.format import Format, Request, single_raster
from noiseest.images.metadata import from_exif
from noiseest.images.raster import Raster


def read(request: Request) -> Raster:
    heif = require("pillow_heif", "heic", "A HEIC file")
    file = heif.open_heif(request.stream, convert_hdr_to_8bit=False, hdr_to_16bit=False)
    image = file[file.primary_index]
    request.admit(image.size)
    pixels = np.asarray(image)
    converted = (
        pixels.ndim == 3
        and pixels.shape[2] > 2
        and image.info.get("nclx_profile", {}).get("matrix_coefficients") != 0
    )
    raster = single_raster(pixels, "HEIC" if converted or too_short(request.length(), pixels) else None)
    return replace(
        raster, limits=(0, 2 ** image.info["bit_depth"] - 1), metadata=from_exif(lambda: image.info["exif"])
    )


FORMAT = Format("HEIC", rb".{4}ftyp(he[iv][cxms]|m[is]f1)", (".heic", ".heif", ".hif"), read)
