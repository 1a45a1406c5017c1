"""HyperSpy's account of an array's axes, which electron microscopists' files and RosettaSciIO share."""

from typing import Any

from noiseest.images.units import millimetres

Meaning = tuple[str | None, list[float | None]]  # the letters of the axes, and the step along each in mm


def signal_meaning(axes: list[dict[str, Any]]) -> Meaning:
    """Each axis either navigates, or belongs to the signal that was recorded at each place.

    A signal of two axes is an image. One of one axis is a spectrum, and then the last two of the axes that
    navigate make the image.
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
