"""Files that together make one image: the slices of a DICOM series, or a folder's numbered pictures."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import cache
from typing import Any

import numpy as np

from noiseest.errors import InputError, NoiseEstError, ReadError
from noiseest.images.axes import Layout
from noiseest.images.faults import decoding
from noiseest.images.format import Request
from noiseest.images.formats import dicom
from noiseest.images.formats.dicom.geometry import SeriesPlace, series_place_of
from noiseest.images.header import Header, depth_step_of, stacked_affine
from noiseest.images.listing import expand, format_at
from noiseest.images.marks import is_picture_of_ours
from noiseest.images.raster import Frame, Raster
from noiseest.images.reading import open_image, with_given_axes
from noiseest.images.window import Roi
from noiseest.settings import Settings


class Series(str):
    """The name of a series, which is that of its first file.

    Its `files` fill axes of these `lengths`, the last fastest. `letters` is empty if nothing tells what they
    count. `fault` says why the files fill no such axes.
    """

    files: list[str]
    letters: str = ""
    lengths: tuple[int, ...]
    lossy: str | None = None
    fault: str | None = None


def series_of(files: list[str], **known: Any) -> Series:
    series = Series(files[0])
    vars(series).update({"files": files, "lengths": (len(files),)} | known)
    return series


def files_of(name: str) -> list[str]:
    return name.files if isinstance(name, Series) else [name]


def as_exposures(name: str) -> str:
    """Let the files of a series count exposures, unless they say what they count."""
    if isinstance(name, Series) and not name.letters:
        name.letters = "F"
    return name


def natural(name: str) -> list[Any]:
    """Return a key that sorts slice2 before slice10."""
    return [int(part) if place % 2 else part.lower() for place, part in enumerate(re.split(r"(\d+)", name))]


def dicom_scan(name: str, max_pixels: int) -> SeriesPlace | None:
    """Return what the header of a DICOM image says. Any other file, or an unreadable one, gives None."""
    if format_at(name) is not dicom.FORMAT:
        return None
    with suppress(NoiseEstError), decoding("DICOM"), ExitStack() as resources:
        request = Request(resources.enter_context(open(name, "rb")), resources, None, max_pixels)
        return series_place_of(dicom.header_of(request), os.path.dirname(name))
    return None


def gathered(
    names: Iterable[str], settings: Settings, max_pixels: int, tell: Callable[[str], None]
) -> Iterator[str]:
    """Replace the files of each series by one `Series`. A file that belongs to none stays as it is."""
    groups: dict[tuple, dict[str, Any]] = {}
    for name in names:
        if scan := dicom_scan(name, max_pixels):
            groups.setdefault(("DICOM", scan.series), {})[name] = scan
        else:
            groups.setdefault(("folder", os.path.dirname(name)) if name != "-" else ("-",), {})[name] = None
    for (kind, *_), members in groups.items():
        # A map or a picture of an earlier run may lie among the images.
        files = sorted([name for name in members if not is_picture_of_ours(name)] or members, key=natural)
        if len(files) == 1:
            yield files[0]
        elif kind == "DICOM":
            yield dicom_series({name: members[name] for name in files})
        else:
            yield from numbered_series(files, settings, max_pixels, tell)


def dicom_series(scans: dict[str, SeriesPlace]) -> Series:
    """Sort the files by time, by their place along the normal of the slices, and by echo."""
    cells: dict[tuple, list[str]] = {}
    for name in sorted(scans, key=lambda name: scans[name].moment):
        cells.setdefault((scans[name].place or (), scans[name].contrast), []).append(name)
    places, contrasts = (sorted({key[part] for key in cells}) for part in (0, 1))
    stacks = [cells.get((place, contrast), []) for place in places for contrast in contrasts]
    if len(contrasts) > 1 and len(cells) == len(places):  # each slice has one kind, so those are no channels
        stacks, contrasts = [cells[key] for key in sorted(cells)], contrasts[:1]
    counts = [len(stack) for stack in stacks]
    if min(counts) < max(counts):
        fault = (
            f"Some slices of the DICOM series have {max(counts)} files, and others {min(counts)}. "
            "Add the missing files, or remove the copies or the unfinished volume."
        )
        return series_of([name for stack in stacks for name in stack], fault=fault)
    files = [name for volume in zip(*stacks, strict=True) for name in volume]
    if places == [()] and len(contrasts) == 1:
        return series_of(files)
    lengths = {"F": counts[0], "Z": len(places), "C": len(contrasts)}
    axes = {letter: length for letter, length in lengths.items() if length > 1}
    return series_of(files, letters="".join(axes), lengths=tuple(axes.values()))


def numbered_series(
    files: list[str], settings: Settings, max_pixels: int, tell: Callable[[str], None]
) -> Iterator[str]:
    """Yield a folder's images as one series if they are alike, and else one by one."""
    kinds: dict[str, str] = {}
    lossy = None
    for name in files:
        try:
            with open_image(name, None, max_pixels, settings.layer, roi=roi_within_files(settings)) as raster:
                kinds[name], lossy = describe(raster), lossy or raster.lossy
        except NoiseEstError:
            yield name  # to get a record that says why
    readable = list(kinds)
    if odd := next((name for name in readable if kinds[name] != kinds[readable[0]]), None):
        tell(f"{odd} is {kinds[odd]}, but {readable[0]} is {kinds[readable[0]]}, so they make no series.")
    yield from readable if odd or len(readable) < 2 else [series_of(readable, lossy=lossy)]


def roi_within_files(settings: Settings) -> Roi | None:
    """Return the region of interest, unless the user's axes make planes that run across the files."""
    return settings.roi if (settings.axes or "YX").endswith(("YX", "YXC")) else None


def describe(raster: Raster) -> str:
    return f"{'x'.join(map(str, raster.shape))} of {raster.dtype}"


@contextmanager
def open_series(series: Series, settings: Settings, max_pixels: int, home: str = "") -> Iterator[Raster]:
    """Open the files as one image, whose first axes count them. One of them is open at a time."""
    if series.fault:
        raise ReadError(series.fault)
    with ExitStack() as resources, ExitStack() as lasting:
        current: dict[int, Raster] = {}
        roi = roi_within_files(settings)

        def opened(number: int) -> AbstractContextManager[Raster]:
            path = os.path.join(home, series.files[number])
            return open_image(path, settings.channel_axis, max_pixels, settings.layer, roi=roi)

        def member(number: int) -> Raster:
            if number not in current:
                current.clear()
                resources.close()
                current[number] = resources.enter_context(opened(number))
            return current[number]

        first = member(0)

        def load(index: int) -> Frame:
            number, within = divmod(index, first.count)
            try:
                if member(number).shape != first.shape:
                    raise ReadError(f"Its shape is {member(number).shape}, not {first.shape}. Move it away.")
                return member(number).load(within)
            except ReadError as error:
                raise ReadError(f"Cannot read {series.files[number]} of the series.", *error.args) from None

        whole = replace(
            first,
            count=len(series.files) * first.count,
            load=load,
            lossy=series.lossy or first.lossy,
            array=None,
            slice_of=None,
            header=cache(lambda: series_header(series, lasting.enter_context(opened(0)), opened)),
        )
        yield with_given_axes(whole.with_layout(series_layout(series, first)), settings.axes, max_pixels)


def series_header(
    series: Series, first: Raster, opened: Callable[[int], AbstractContextManager[Raster]]
) -> Header:
    """Return the first file's header, with the place of the whole volume."""
    header = first.header()
    if first.format == dicom.FORMAT.name:  # each file has a data set of its own
        header = replace(header, own=None)
    if header.affine is None or "Z" not in series.letters:
        return header
    numbers = np.moveaxis(np.arange(len(series.files)).reshape(series.lengths), series.letters.index("Z"), 0)
    slices = []
    for number in numbers.reshape(len(numbers), -1)[:, 0]:
        with opened(number) as member:
            slices.append(member.header().affine)
    placed = [one for one in slices if one is not None]
    if len(placed) < len(slices) or (affine := stacked_affine(placed)) is None:
        return replace(header, affine=None, depth_step=None, own_only=("the places of the uneven slices",))
    return replace(header, affine=affine, depth_step=depth_step_of(affine))


def series_layout(series: Series, first: Raster) -> Layout:
    """Put the series' axes before a file's own. Where nothing tells, single pictures are slices of a volume."""
    own, added = first.arrangement(), len(series.lengths)
    own_letters = "".join(own.axes[axis] for axis in own.leading)
    letters = series.letters or ("F" if {"F", "Z"} & set(own_letters) else "Z")
    order = (*range(added), *(axis + added for axis in own.order))
    return Layout((*series.lengths, *own.shape), order, own.channels, letters + own_letters)


def only_series(folder: str, settings: Settings, max_pixels: int) -> str:
    """Return the one series, or the one image, that a folder holds."""
    notes: list[str] = []
    found = list(gathered(expand([folder], False, ()), settings, max_pixels, notes.append))
    if len(found) > 1:
        cause = notes[0] if notes else f"They start with {', '.join(found[:3])}."
        raise InputError(
            f"The folder holds {len(found)} series or images, not one. {cause} Give each its own folder."
        )
    return found[0]
