"""The part of a frame that is read."""

from dataclasses import dataclass

from noiseest.errors import InputError, Remedy

Roi = tuple[int, int, int, int]  # x, y, width and height
Part = tuple[slice, slice]


@dataclass(frozen=True)
class Window:
    """A rectangle within a frame."""

    canvas: tuple[int, int]  # the whole frame's height and width
    top: int
    left: int
    shape: tuple[int, int]

    @staticmethod
    def of(canvas: tuple[int, ...], roi: Roi | None) -> "Window":
        height, width = canvas
        left, top, across, down = roi or (0, 0, width, height)
        if left + across > width or top + down > height:
            raise InputError(
                f"The region {left} {top} {across} {down} reaches outside the image, which is {width}x{height}.",
                Remedy("Give {roi} as x, y, width and height."),
            )
        return Window((height, width), top, left, (down, across))

    @property
    def part(self) -> Part:
        return slice(self.top, self.top + self.shape[0]), slice(self.left, self.left + self.shape[1])

    def overlap(self, top: int, left: int, height: int, width: int) -> tuple[Part, Part] | None:
        """Return where a tile meets the window: in the window, and in the tile. None if it does not."""
        inner, outer = [], []
        for own, start, length in zip(self.part, (top, left), (height, width), strict=True):
            first, last = max(own.start, start), min(own.stop, start + length)
            if first >= last:
                return None
            inner.append(slice(first - own.start, last - own.start))
            outer.append(slice(first - start, last - start))
        return (inner[0], inner[1]), (outer[0], outer[1])
