"""The axes of an image: their letters, how they are named or guessed, and how an array is cut into frames.

Y counts rows, X columns, Z the slices of a volume, C channels, and F exposures, which users may also call T.
Readers use one more letter, S, for the samples of a pixel, such as red, green and blue. Results show it as C.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import InputError, Remedy
from noiseest.images.units import millimetres

# An axis this short is colour, never a side of the image.
MAX_COLOURS = 4
# What xarray, NeXus, OME-Zarr and microscopes call each axis.
AXIS_NAMES = {
    "F": "t f time times frame frames exposure",
    "Z": "z slice slices depth plane planes level lev altitude",
    "C": "c ch channel channels band bands wavelength energy color colour rgb",
    "Y": "y row rows height lat latitude",
    "X": "x col column columns width lon longitude",
}
StatedAxes = tuple[str | None, list[float | None]]  # the letters of the axes, and the step along each in mm


class Position(NamedTuple):
    """Where a frame lies: its exposure (T), its slice (Z) and its channel (C), each counted from 0."""

    time: int = 0
    depth: int = 0
    channel: int = 0


@dataclass(frozen=True)
class Layout:
    """An array's axes, in `order`: those that count frames, the rows, the columns, and any of `channels`.

    `letters` says what each of the axes that count frames counts: F, Z or C. Without it, all are F.
    """

    shape: tuple[int, ...]
    order: tuple[int, ...]
    channels: bool = False
    letters: str = ""

    @staticmethod
    def of_frames(shape: tuple[int, ...]) -> "Layout":
        return Layout(shape, tuple(range(len(shape))))

    @staticmethod
    def named(shape: tuple[int, ...], axes: str) -> "Layout":
        """Lay out an array by a letter for each axis. Its frames go by exposure, then slice, then channel."""
        order = tuple(sorted(range(len(axes)), key=lambda axis: "FZCYXS".index(axes[axis])))
        return Layout(shape, order, "S" in axes, "".join(axes[axis] for axis in order if axes[axis] in "FZC"))

    @property
    def leading(self) -> tuple[int, ...]:
        """The axes that count frames."""
        return self.order[: len(self.order) - 2 - self.channels]

    @property
    def sides(self) -> tuple[int, ...]:
        """The axes of the rows and of the columns."""
        return self.order[-3:-1] if self.channels else self.order[-2:]

    @property
    def bands(self) -> tuple[int, ...]:
        """The axis of the channels within a frame, if there is one."""
        return self.order[-1:] if self.channels else ()

    @property
    def lengths(self) -> list[int]:
        """The lengths of the axes that count frames."""
        return [self.shape[axis] for axis in self.leading]

    @property
    def count(self) -> int:
        return math.prod(self.lengths)

    @property
    def axes(self) -> str:
        """A letter for each axis of `shape`."""
        letters = (self.letters or "F" * len(self.leading)) + "YX" + "C" * self.channels
        return "".join(letters[self.order.index(axis)] for axis in range(len(self.order)))

    def selection(self, index: int) -> tuple[Any, ...]:
        """Return what picks one frame out of the array."""
        chosen: list[Any] = [slice(None)] * len(self.shape)
        for axis in reversed(self.leading):
            index, chosen[axis] = divmod(int(index), self.shape[axis])
        return tuple(chosen)

    def position(self, index: int) -> Position:
        """Return where a frame lies. Several axes of one letter count as one."""
        chosen, axes, places = self.selection(index), self.axes, dict.fromkeys("FZC", 0)
        for axis in self.leading:
            places[axes[axis]] = places[axes[axis]] * self.shape[axis] + chosen[axis]
        return Position(*places.values())

    def frame(self, array: Any, index: int, sides: tuple[slice, slice] = np.s_[:, :]) -> Array:
        """Return one frame, or a part, as rows, columns and channels. The array may be one that is read on demand."""
        selection = list(self.selection(index))
        selection[self.sides[0]], selection[self.sides[1]] = sides
        part, kept = np.asanyarray(array[tuple(selection)]), self.order[len(self.leading) :]
        part = part.transpose([sorted(kept).index(axis) for axis in kept])
        return part if self.channels else part[..., None]

    def without_time(self) -> "Layout":
        axes = self.axes
        kept = [axis for axis, letter in enumerate(axes) if letter != "F"]
        order = tuple(kept.index(axis) for axis in self.order if axis in kept)
        shape = tuple(self.shape[axis] for axis in kept)
        return Layout(shape, order, self.channels, self.letters.replace("F", ""))

    def restore(self, stack: Array) -> Array:
        """Give (frames, rows, columns, channels) the array's own axes if it is whole, or else those it needs."""
        if stack.size == math.prod(self.shape):
            return stack.reshape([self.shape[axis] for axis in self.order]).transpose(np.argsort(self.order))
        counts = self.lengths if len(stack) == self.count else [len(stack)]
        channels = [stack.shape[3]] if stack.shape[3] > 1 else []
        return stack.reshape(*(counts if len(stack) > 1 else []), *stack.shape[1:3], *channels)


def given_axes(axes: str, shape: Sequence[int]) -> str:
    """Return a user's letters as readers spell them. Three channels are colours, except in a volume."""
    if len(axes) != len(shape):
        raise InputError(
            f"{axes} names {len(axes)} axes, but the image has {len(shape)}, of shape {tuple(shape)}.",
            Remedy("Give {axes} a letter for each."),
        )
    lengths = dict(zip(axes, shape, strict=True))
    colours = lengths.get("C") == 3 and lengths.get("Z", 1) == 1
    return axes.replace("T", "F").replace("C", "S" if colours else "C")


def microscope_letters(letters: Iterable[str]) -> str:
    """Translate a microscope's letters. Any axis but time and depth, such as a tile or a phase, is kept apart."""
    return "".join({"T": "F"}.get(letter, letter if letter in tuple("ZYXS") else "C") for letter in letters)


def letter_of(word: object) -> str | None:
    return next((letter for letter, text in AXIS_NAMES.items() if str(word).lower() in text.split()), None)


def axes_from_words(words: Sequence[object]) -> str | None:
    """Return the letters for the names of an array's axes, or None unless they tell its rows and columns.

    Beside known rows and columns, an axis of unknown name counts frames.
    """
    axes = "".join(letter_of(word) or "?" for word in words)
    if axes.count("?") >= 2 and not {"Y", "X"} & set(axes) and set(axes) != {"?"}:
        axes = axes[::-1].replace("?", "X", 1).replace("?", "Y", 1)[::-1]
    # A height beside a latitude counts slices.
    axes = axes.replace("Y", "Z", axes.count("Y") - 1) if "Y" in axes else axes
    return axes.replace("?", "F") if axes.count("Y") == axes.count("X") == 1 else None


def hyperspy_axes(axes: list[dict[str, Any]]) -> StatedAxes:
    """Translate HyperSpy's axes, which electron microscopists' files and RosettaSciIO share.

    Each either navigates, or belongs to the signal that was recorded at each place. A signal of two axes is an
    image. One of one axis is a spectrum, and then the last two of the axes that navigate make the image.
    """
    signal = [number for number, axis in enumerate(axes) if str(axis.get("navigate")) != "True"]
    navigation = [number for number in range(len(axes)) if number not in signal]
    sides = signal[-2:] if len(signal) > 1 else navigation[-2:]
    steps = [millimetres(axis.get("scale"), axis.get("units")) for axis in axes]

    def letter(number: int) -> str:
        if number in sides:
            return "YX"[sides.index(number)]
        if str(axes[number].get("units")).endswith("eV") or signal == [number]:
            return "C"
        # A stack's axis is often called z by default. Only a step in metres makes it a depth.
        return "Z" if str(axes[number].get("name")).lower() == "z" and steps[number] else "F"

    return "".join(map(letter, range(len(axes)))) if len(sides) == 2 else None, steps


def guess_layout(shape: tuple[int, ...]) -> Layout:
    """Return how to read an array that does not name its axes."""
    axes = tuple(range(len(shape)))

    def oblong(first: int) -> float:
        """Return how far this axis and the next are from a square."""
        return abs(math.log(shape[first] / shape[first + 1]))

    if len(shape) == 2:
        return Layout(shape, axes)
    if (
        len(shape) == 4
        and min(shape[:3]) > MAX_COLOURS
        and 2 * shape[0] > min(shape[1:3])
        and oblong(0) < min(oblong(1), oblong(2) + 1e-9)
        and shape[0] > shape[3]
    ):
        return Layout.named(shape, "YXZF")
    if shape[-1] <= MAX_COLOURS or 2 * shape[-1] <= min(shape[-3:-1]):
        return Layout(shape, axes, True)
    if shape[-3] <= MAX_COLOURS or 2 * shape[-3] <= min(shape[-2:]):
        return Layout(shape, axes)
    # A slice is the pair of neighbouring axes that is nearest to a square.
    volume = "YXZ" if oblong(len(shape) - 3) < oblong(len(shape) - 2) else "ZYX"
    return Layout.named(shape, "F" * (len(shape) - 3) + volume)


def guess_series_layout(shape: tuple[int, ...]) -> Layout:
    """Return how to read an array of exposures. They come first, unless it is shaped like a scanner's series."""
    usual = guess_layout(shape)
    if len(shape) == 2 or usual.axes == "YXZF":
        return usual
    frame = "YXS" if shape[-1] <= MAX_COLOURS else "YX"
    leading = len(shape) - len(frame)
    return Layout.named(shape, ("FZ" if leading == 2 else "F" * leading) + frame)
