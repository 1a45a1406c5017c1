"""The noise map and the spectrum as files of numbers, for other programs to compute with."""

from dataclasses import replace

import numpy as np

from noiseest.cli.messages import Tell
from noiseest.estimation.results import NoiseEstimate
from noiseest.field.noisemap import LocalNoise, Placement, assemble
from noiseest.images import writing
from noiseest.images.axes import Layout
from noiseest.images.draft import Content, Draft, FrameType, LazyFrames, header_for
from noiseest.images.header import Header
from noiseest.images.raster import Frame, Raster, array_raster, band_frame
from noiseest.version import __version__


def map_draft(result: NoiseEstimate, source: Raster, kind: str) -> Draft:
    """Return the map with its image's axes and place. It is drawn a frame at a time."""
    parts: dict[int, list[tuple[Placement, LocalNoise | None]]] = {}
    for channel in result.channels:
        if channel.place:
            parts.setdefault(channel.place.frame, []).append((channel.place, channel.local))
    every = [(place, None) for own in parts.values() for place, _ in own]
    one_of_each = {(place.canvas, place.band): (replace(place, frame=0), None) for place, _ in every}
    blank = assemble(list(one_of_each.values()))[0]
    header, layout = header_for(source, Content.MAP), result.layout or Layout.of_frames(result.shape)
    is_placed = kind in ("NIfTI", "MRC", "DICOM") or (kind == source.format == "FITS" and header.own_only)
    # With --frame or --frames, a map lies on its image only if it has the other frames too.
    numbers = range(layout.count) if is_placed else sorted(parts)
    if len(numbers) < layout.count:
        header = replace(header, time_step=None, depth_step=None)

    def load(number: int) -> Frame:
        return band_frame(
            np.broadcast_to(assemble(parts[number])[0], blank.shape) if number in parts else blank
        )

    # The channels' names are free text, and ImageJ's are often the names of a patient's files.
    source = replace(source, count=len(numbers), limits=None, band_names=None).with_layout(
        layout_for(layout, len(numbers), blank.shape)
    )
    forms = [FrameType.of(band_frame(blank))] * len(numbers)
    return Draft(LazyFrames(numbers, load), forms, source, header, Content.MAP, f"noiseest {__version__} map")


def layout_for(layout: Layout, count: int, shape: tuple[int, ...]) -> Layout:
    """Return the image's layout, or that of so many frames of this shape if they are only a part of it."""
    if count == layout.count and np.prod(layout.shape) == count * np.prod(shape):
        return layout
    lengths = [layout.shape[axis] for axis in layout.leading]
    letters = [layout.axes[axis] for axis in layout.leading]
    if count != layout.count or count == 1:
        lengths, letters = [count] * (count > 1), ["F"] * (count > 1)
    whole = (*lengths, *shape[: 2 + (shape[2] > 1)])
    return Layout(whole, tuple(range(len(whole))), shape[2] > 1, "".join(letters))


def spectrum_draft(result: NoiseEstimate) -> Draft:
    array = result.noise_spectrum()
    raster = array_raster(array, -1 if array.ndim > 2 else None)
    frames = [raster.load(index) for index in range(raster.count)]
    return Draft(frames, [FrameType.of(frame) for frame in frames], raster, Header(), Content.SPECTRUM)


def write_array(kind: str, path: str, result: NoiseEstimate, source: Raster, origin: str, tell: Tell) -> None:
    """Write a map or a spectrum, and tell what its format leaves out."""
    written = writing.format_for(path)
    assert written
    draft = map_draft(result, source, written.name) if kind == "map" else spectrum_draft(result)
    writing.write(path, written, replace(draft, recipe=origin), origin)
    for warning in writing.warnings_for(written, draft, path):
        tell(warning)
