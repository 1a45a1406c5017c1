"""From a profile's JSON, once it has been checked, to the fields of `NoiseProfile`."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from noiseest.field.level import Level
from noiseest.field.ripples import Ripple
from noiseest.field.spectrum import Spectrum
from noiseest.images.metadata import stated
from noiseest.profile.channel import Channel, ChannelProfile
from noiseest.records.codes import NoiseWarning
from noiseest.survey.basis import basis


def decoded(document: dict[str, Any]) -> dict[str, Any]:
    spectra = [spectrum_of(entry) for entry in document["spectra"]]
    size, colours, chroma = document["pixel_size"], document["channel_correlation"], document.get("chroma")
    camera = document.get("metadata", {})
    codes = {warning["code"] for warning in document["warnings"]}
    return {
        "channels": tuple(channel_of(entry, spectra) for entry in document["channels"]),
        "shape": tuple(map(int, document["shape"])),
        "dtype": document["dtype"],
        "axes": document["axes"],
        "pixel_size": size and tuple(size),
        "channel_correlation": colours and tuple(map(tuple, colours)),
        "plane_correlation": document["plane_correlation"],
        "warnings": tuple(NoiseWarning(one["code"], one["message"]) for one in document["warnings"]),
        "images": int(document["images"]),
        "metadata": stated(make=camera.get("make"), model=camera.get("model"), iso=camera.get("iso")),
        "chroma": chroma and np.array(chroma),
        # The first files of format 1 state these two only among their warnings.
        "has_impulses": document.get("has_impulses", "impulses" in codes),
        "is_lossy": document.get("is_lossy", "lossy_format" in codes),
    }


def channel_of(entry: dict[str, Any], spectra: list[Spectrum]) -> Channel:
    profile = channel_profile_of(entry["noise"], spectra) if entry["noise"] else None
    if profile and entry["dark"]:
        profile = replace(profile, dark=channel_profile_of(entry["dark"], spectra))
    cell = entry["mosaic_cell"]
    return Channel(entry["name"], profile, cell and (int(cell[0]), int(cell[1])))


def channel_profile_of(entry: dict[str, Any], spectra: list[Spectrum]) -> ChannelProfile:
    photons = entry["photons"] or {"slope": None, "zero": 0.0, "counted": False}
    return ChannelProfile(
        level=Level(np.array(entry["curve"]["intensity"]), np.array(entry["curve"]["level"])),
        overall=entry["level"],
        error=entry["relative_error"],
        intensities=np.array(entry["intensities"]),
        nu=entry["nu"] or math.inf,
        spectrum=spectra[int(entry["spectrum"])],
        row_std=entry["row_std"],
        column_std=entry["column_std"],
        gain=photons["slope"],
        zero=photons["zero"],
        counted=photons["counted"],
        looks=entry["looks"],
    )


def spectrum_of(entry: dict[str, Any]) -> Spectrum:
    side = len(entry["power"])
    power = np.ravel(entry["power"])[basis(side).order]
    ripples = tuple(Ripple(one["down"], one["across"], one["share"]) for one in entry["ripples"])
    slant = np.array(entry["slant"]) if entry["slant"] else None
    return Spectrum(side, power / power.mean(), slant=slant, ripples=ripples)
