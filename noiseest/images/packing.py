"""What the CF conventions of netCDF, and xarray's Zarr, say of stored values: which are missing, and their unit."""

import base64
import binascii
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from noiseest.arrays import Array, holds_value


class Unpacked:
    """An array on disk as stored * scale_factor + add_offset, with its fill values masked."""

    def __init__(self, source: Any, fills: list[float], scale: float, offset: float) -> None:
        self.source, self.shape, self.chunks, self.dtype = source, source.shape, source.chunks, source.dtype
        self.fills, self.scale, self.offset = fills, scale, offset

    def __getitem__(self, window: Any) -> Array:
        stored = np.asarray(self.source[window])
        values = (
            stored if (self.scale, self.offset) == (1, 0) else stored * np.float64(self.scale) + self.offset
        )
        missing = np.logical_or.reduce([holds_value(stored, fill) for fill in self.fills])
        return np.ma.masked_array(values, missing) if missing.any() else values


def numbers_in(value: Any) -> list[float]:
    if isinstance(value, str):  # xarray writes a float in Zarr 3 as its bytes, in base64
        with suppress(binascii.Error, ValueError):
            return np.frombuffer(base64.b64decode(value, validate=True), "<f8").tolist()
    values = np.ravel([] if value is None else value)
    return values.tolist() if values.dtype.kind in "uif" else []


def unpacked(array: Any, attributes: Mapping[str, Any]) -> Any:
    fills = [number for key in ("_FillValue", "missing_value") for number in numbers_in(attributes.get(key))]
    scale, offset = (numbers_in(attributes.get(key))[:1] for key in ("scale_factor", "add_offset"))
    if np.dtype(array.dtype).kind not in "uif" or not (fills or scale or offset):
        return array
    return Unpacked(array, fills, *(scale or [1]), *(offset or [0]))
