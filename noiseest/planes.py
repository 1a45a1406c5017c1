"""Splitting an image into the grey planes that are estimated one by one."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array, holds_value, usable_pixels
from noiseest.errors import InputError, NoEstimateError, Remedy
from noiseest.field.noisemap import Placement
from noiseest.images.axes import Position
from noiseest.images.masks import frame_masks
from noiseest.images.raster import GRAY, RGB, Frame, Mosaic, Raster
from noiseest.images.window import Window
from noiseest.settings import Settings
from noiseest.survey.mosaic import looks_like_mosaic

COLOUR_NAMES = {"R": "red", "G": "green", "B": "blue"}
UNNAMED_MOSAIC = Mosaic("", ())


@dataclass(frozen=True)
class Plane:
    """One channel of one frame, in its stored type. `usable` is None if every pixel is."""

    name: str
    pixels: Array
    usable: Array | None
    place: Placement
    bounds: tuple[float, float] | None = None  # beyond which the file says that no pixel can lie
    colour: bool = False  # whether it is one of red, green and blue, which follow one another

    def varied_pixels(self) -> int:
        """Return how many pixels hold data, or 0 if all those are equal."""
        values = self.pixels if self.usable is None else self.pixels[self.usable]
        return values.size if values.size and values.min() < values.max() else 0


def planes_of(
    raster: Raster, settings: Settings, mask: Array | None = None, frames: Iterable[int] | None = None
) -> Iterator[Plane]:
    """Yield the planes, with one frame in memory at a time, each with its name and its place along the axes.

    `mask` is True where pixels may be used. `frames` picks some frames, in any order.
    """
    masks = frame_masks(raster, mask)
    if raster.count == 1:
        frame, own = raster.load(0), masks(0)
        if bands := chosen_bands(frame, settings):
            frame = replace(frame, pixels=frame.pixels[..., bands], names=frame.names[bands])
            own = own if own is None or own.shape[2] == 1 else own[..., bands]
        for plane in frame_planes(frame, raster, settings, own):
            yield replace(plane, place=replace(plane.place, label=plane.name))
        return
    extent = raster.extent
    for index in chosen_frames(raster, settings) if frames is None else frames:
        frame, position = raster.load(index), raster.position(index)
        for plane in frame_planes(frame, raster, settings, masks(index)):
            name, label = names_of(plane.name, position, extent)
            channel = position.channel * len(frame.names) + plane.place.band
            place = replace(
                plane.place,
                frame=index,
                time=position.time,
                depth=position.depth,
                channel=channel,
                label=label,
            )
            yield replace(plane, name=name, place=place)


def with_found_mosaic(raster: Raster, settings: Settings, mask: Array | None) -> Raster:
    """Mark a grey image as a Bayer mosaic if its first plane looks like one, though the file does not say so."""
    if raster.mosaic or settings.bayer or settings.coils or raster.volume or raster.arrangement().channels:
        return raster
    first = chosen_frames(raster, settings)[0]
    held = {first: raster.load(first)}  # until it is measured, so that it is decoded only once
    plane = next(planes_of(replace(raster, load=lambda i: held.get(i) or raster.load(i)), settings, mask))
    is_real = np.dtype(raster.dtype).kind != "c"
    found = is_real and not plane.colour and looks_like_mosaic(plane.pixels, plane.usable)
    mosaic = UNNAMED_MOSAIC if found else None
    return replace(raster, mosaic=mosaic, load=lambda i: held.pop(i, None) or raster.load(i))


def chosen_frames(raster: Raster, settings: Settings) -> Sequence[int]:
    """Return the indices of the frames that the settings pick.

    `frames` counts the exposures. Without several of those it counts the slices, or else the channels.
    """
    if raster.count == 1:
        return range(1)
    if settings.frame is not None:
        check_frame(settings.frame, raster.count)
        return [settings.frame]
    if settings.frames is None:
        return range(raster.count)
    axis, count = next((axis, count) for axis, count in enumerate(raster.extent) if count > 1)
    chosen = settings.among(count)
    return [index for index in range(raster.count) if raster.position(index)[axis] in chosen]


def names_of(band: str, position: Position, extent: Position) -> tuple[str, str]:
    """Return a plane's name, such as "volume 2 slice 5 channel 1", and its channel's part of that."""
    words = "volume" if extent.depth > 1 else "frame", "slice", "channel"
    time, depth, channel = (
        f"{word} {place} " if count > 1 else ""
        for word, place, count in zip(words, position, extent, strict=True)
    )
    return (time + depth + channel + band).removesuffix(" gray"), (channel + band).removesuffix(" gray")


def check_frame(index: int | None, count: int) -> None:
    if index is not None and index >= count:
        raise InputError(
            f"There is no frame {index}.", Remedy("{frame} counts from 0 to {} here.", count - 1)
        )


def chosen_bands(frame: Frame, settings: Settings) -> slice | None:
    """Return the bands that `frame` and `frames` pick in an image of one frame, or None for all. Colours stay."""
    count = len(frame.names) if frame.names[0].startswith("band") else 1
    check_frame(settings.frame, count)
    chosen = settings.among(count) if settings.frame is None else range(settings.frame, settings.frame + 1)
    return slice(chosen.start, chosen.stop, chosen.step) if len(chosen) < count else None


def frame_planes(frame: Frame, raster: Raster, settings: Settings, mask: Array | None) -> Iterator[Plane]:
    """Yield the planes of one frame: its channels within the region, split further if complex or a mosaic."""
    window = frame.window or Window.of(frame.pixels.shape[:2], None)
    height, width = window.canvas
    if mask is not None and (mask := np.atleast_3d(mask)).shape not in (
        (height, width, 1),
        (height, width, frame.pixels.shape[2]),
    ):
        raise InputError(
            f"The mask has shape {np.squeeze(mask).shape}. It must be that of a frame, "
            f"{(height, width)}, of one volume, or of the image, {raster.shape}."
        )
    wanted = Window.of(window.canvas, settings.roi)
    part = np.s_[:, :] if window == wanted else wanted.part
    names = GRAY if raster.reads_as_gray(frame) else frame.names
    if settings.bayer and len(names) > 1:
        raise InputError(
            f"A mosaic has one channel, but this image has {len(names)} channels.",
            Remedy("Leave out {bayer}."),
        )
    opaque = None if frame.alpha is None else np.asarray(frame.alpha[part] != 0)
    for index, name in enumerate(names):
        values = frame.pixels[*part, index]
        stored = np.asarray(values).astype(values.dtype.newbyteorder("="), copy=False)
        own = usable_pixels(values), *(~holds_value(stored, value) for value in settings.nodata or ())
        chosen = None if mask is None else mask[*wanted.part, index % mask.shape[2]]
        covers = [cover for cover in (chosen, opaque, *own) if cover is not None and not cover.all()]
        place = Placement(wanted.canvas, wanted.shape, wanted.top, wanted.left, channel=index, band=index)
        usable = np.logical_and.reduce(covers) if covers else None
        plane = Plane(name, stored, usable, place, raster.limits, colour=names == RGB)
        if any(raster.black):
            plane = above_black(plane, raster.black[index])
        if stored.dtype.kind == "c":
            yield from complex_planes(plane, settings)
        else:
            yield from mosaic_planes(plane, raster.mosaic) if raster.mosaic or settings.bayer else [plane]


def complex_planes(plane: Plane, settings: Settings) -> Iterator[Plane]:
    if settings.coils or settings.bayer:
        raise InputError(
            "A complex image is no magnitude and no mosaic.",
            Remedy("Leave out {coils}." if settings.coils else "Leave out {bayer}."),
        )
    for part, pixels in (("real", plane.pixels.real), ("imaginary", plane.pixels.imag)):
        yield replace(plane, name=f"{plane.name} {part}".removeprefix("gray "), pixels=pixels, colour=False)


def mosaic_planes(plane: Plane, mosaic: Mosaic | None) -> Iterator[Plane]:
    """Yield the four planes of a Bayer mosaic, less their black levels where those are known."""
    for place in range(4):
        row, column = (place // 2 - plane.place.top) % 2, (place % 2 - plane.place.left) % 2
        part = np.s_[row::2, column::2]
        name = f"bayer {place // 2}{place % 2}"
        if mosaic and mosaic.colours:
            letter = mosaic.colours[place]
            name = COLOUR_NAMES.get(letter, letter)
            if mosaic.colours.count(letter) > 1:
                name += f" {mosaic.colours[: place + 1].count(letter)}"
        pixels, usable = plane.pixels[part], None if plane.usable is None else plane.usable[part]
        top, left = plane.place.top + row, plane.place.left + column
        placement = replace(plane.place, shape=pixels.shape, top=top, left=left, stride=2)
        own = Plane(name, pixels, usable, placement, plane.bounds)
        yield above_black(own, mosaic.black[place]) if mosaic and mosaic.black else own


def above_black(plane: Plane, black: int) -> Plane:
    """Return a raw file's plane in counts above its black level."""
    bounds = plane.bounds and (plane.bounds[0] - black, plane.bounds[1] - black)
    return replace(plane, pixels=plane.pixels.astype(np.int32) - black, bounds=bounds)


def check_plane(plane: Plane, side: int) -> None:
    """Name the plain reasons why a plane can have no estimate."""
    height, width = plane.pixels.shape
    if min(height, width) < side:
        raise NoEstimateError(
            f"The image is {width}x{height}, smaller than one block of {side}x{side} pixels.",
            Remedy("If other axes are its rows and columns, name them with {axes}."),
        )
    if plane.usable is not None and not plane.usable.any():
        raise NoEstimateError("No pixel is left: all are masked, transparent, NaN or infinite.")
    first = plane.pixels[divmod(0 if plane.usable is None else int(plane.usable.argmax()), width)]
    if plane.pixels.dtype.kind in "iu" and abs(int(first)) > 2**53:
        raise NoEstimateError(
            "The values are integers beyond 2^53, too large to compute with. Subtract their offset."
        )
    if plane.varied_pixels():
        return
    raise NoEstimateError(f"The image is constant: every pixel is {first}, so it shows no noise.")
