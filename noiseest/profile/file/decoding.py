"""From a profile's JSON to its fields, with every value checked."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from noiseest.arrays import Array
from noiseest.field.chroma import FREQUENCIES
from noiseest.field.level import Level
from noiseest.field.ripples import Ripple
from noiseest.field.spectrum import Spectrum
from noiseest.images.metadata import Metadata, stated
from noiseest.profile.channel import QUANTILES, Channel, ChannelProfile
from noiseest.profile.file.entries import Entry
from noiseest.records.codes import NoiseWarning
from noiseest.survey.basis import basis

# The sides of the blocks that a spectrum may describe.
LEAST_SIDE, MOST_SIDE = 4, 32


def decoded(whole: Entry) -> dict[str, Any]:
    spectra = [spectrum_of(entry) for entry in whole["spectra"].items()]
    channels = tuple(channel_of(entry, spectra) for entry in whole["channels"].items())
    if not any(channel.profile for channel in channels):
        raise whole["channels"].must_be("a list with the noise of at least one channel")
    cells = [channel.mosaic_cell for channel in channels]
    if any(cells) and cells != [(0, 0), (0, 1), (1, 0), (1, 1)] * (len(cells) // 4):
        raise whole["channels"].must_be(
            "the four planes of a mosaic in reading order, or have no mosaic_cell"
        )
    size, colours, planes = whole["pixel_size"], whole["channel_correlation"], whole["plane_correlation"]
    chroma = whole.get("chroma")
    return {
        "channels": channels,
        "shape": tuple(side.count(0) for side in whole["shape"].items(2)),
        "dtype": whole["dtype"].text(),
        "axes": whole["axes"].text() if whole["axes"] else None,
        "pixel_size": tuple(side.positive() for side in size.items(2)) if size else None,
        "channel_correlation": tuple(map(tuple, correlation_of(colours, len(channels)).tolist()))
        if colours
        else None,
        "plane_correlation": planes.number(-1, 1) if planes else None,
        "warnings": tuple(
            NoiseWarning(one["code"].text(), one["message"].text()) for one in whole["warnings"].items()
        ),
        "images": whole["images"].count(),
        "metadata": metadata_of(whole.get("metadata")),
        "chroma": np.array([one.positive() for one in chroma.items(len(FREQUENCIES))]) if chroma else None,
    }


def metadata_of(entry: Entry) -> Metadata:
    if not entry:
        return {}
    make, model, iso = entry.get("make"), entry.get("model"), entry.get("iso")
    return stated(
        make=make.text() if make else None,
        model=model.text() if model else None,
        iso=iso.positive() if iso else None,
    )


def correlation_of(entry: Entry, channels: int) -> Array:
    matrix = entry.square(-1, 1)
    is_shaped = len(matrix) <= channels and np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
    if not is_shaped or np.linalg.eigvalsh(matrix).min() <= 0:
        raise entry.must_be("the correlation matrix of the colours")
    return matrix


def channel_of(entry: Entry, spectra: list[Spectrum]) -> Channel:
    noise, cell = entry["noise"], None
    if entry["mosaic_cell"]:
        row, column = (place.count(0, 1) for place in entry["mosaic_cell"].items(2))
        cell = row, column
    profile = noise_of(noise, spectra) if noise else None
    if profile and entry["dark"]:
        profile = replace(profile, dark=noise_of(entry["dark"], spectra))
    return Channel(entry["name"].text(), profile, cell)


def noise_of(entry: Entry, spectra: list[Spectrum]) -> ChannelProfile:
    knots, photons = entry["curve"]["intensity"].rising(), entry["photons"]
    levels = np.array([level.positive() for level in entry["curve"]["level"].items(len(knots))])
    return ChannelProfile(
        level=Level(knots, levels),
        overall=entry["level"].positive(),
        error=entry["relative_error"].number(0),
        intensities=entry["intensities"].rising(len(QUANTILES)),
        nu=entry["nu"].positive() if entry["nu"] else math.inf,
        spectrum=spectra[entry["spectrum"].count(0, len(spectra) - 1)],
        row_std=entry["row_std"].number(0),
        column_std=entry["column_std"].number(0),
        gain=photons["slope"].positive() if photons else None,
        zero=photons["zero"].number() if photons else 0.0,
        counted=bool(photons) and photons["counted"].flag(),
        looks=entry["looks"].positive() if entry["looks"] else None,
    )


def spectrum_of(entry: Entry) -> Spectrum:
    square = entry["power"].square(0, MOST_SIDE**2)
    if not (LEAST_SIDE <= len(square) <= MOST_SIDE and square.any()):
        raise entry["power"].must_be(f"{LEAST_SIDE} to {MOST_SIDE} rows of powers with a mean of 1")
    power = square.ravel()[basis(len(square)).order]
    ripples = tuple(
        Ripple(one["down"].number(-1, 1), one["across"].number(-1, 1), one["share"].number(0, 1))
        for one in entry["ripples"].items()
    )
    slant = entry["slant"].square(-1, 1) if entry["slant"] else None
    return Spectrum(len(square), power / power.mean(), slant=slant, ripples=ripples)
