"""Choosing among the images of a file that holds several."""

from collections.abc import Mapping, Sequence

from noiseest.errors import ReadError, Remedy
from noiseest.images.axes import MAX_COLOURS

# A message lists no more images than this.
MOST_LISTED = 24


def is_image(shape: Sequence[int]) -> bool:
    """Tell an image from a table, a spectrum or a list of angles."""
    return sum(side > MAX_COLOURS for side in shape) > 1 and 0 not in shape


def listing(shapes: Mapping[str, Sequence[int] | None]) -> str:
    names = [name if shape is None else f"{name} {tuple(shape)}" for name, shape in shapes.items()]
    more = f", and {len(names) - MOST_LISTED} more" if len(names) > MOST_LISTED else ""
    return ", ".join(names[:MOST_LISTED]) + more


def choose_layer(
    wanted: str | None,
    shapes: Mapping[str, Sequence[int] | None],
    main: Sequence[str] = (),
    titles: Mapping[str, str] | None = None,
) -> str:
    """Return the name of the array to read: the one wanted, else the file's `main` one, else its only image.

    `wanted` is a name, or else a number that counts from 0. An array of unknown shape may be an image.
    `titles` are better names for some arrays, by which they are listed and may be picked too.
    """
    if titles and (wanted or "").strip("/") not in shapes:
        named = {titles.get(name, name): name for name in shapes}
        shown = {title: shapes[name] for title, name in named.items()}
        return named[choose_layer(wanted, shown, [titles.get(name, name) for name in main])]
    images = {name: shape for name, shape in shapes.items() if shape is None or is_image(shape)}
    if wanted is not None:
        for name in (wanted, wanted.strip("/")):
            if name in shapes:
                return name
        if wanted.isdecimal() and int(wanted) < len(images):
            return list(images)[int(wanted)]
        known = listing(images or shapes) or "nothing"
        raise ReadError(
            f"The file has no image named {wanted}.", Remedy("Pass {layer} with one of: {}.", known)
        )
    for candidates in ([name for name in main if name in images], list(images)):
        if len(candidates) == 1:
            return candidates[0]
    if not images:
        raise ReadError(f"The file holds no image{', only ' + listing(shapes) if shapes else ''}.")
    raise ReadError("The file holds several images.", Remedy("Pick one with {layer}: {}.", listing(images)))


def no_layers(format_name: str) -> ReadError:
    """Return the error for a layer that is asked of a file without any."""
    remedies = Remedy("Leave out {layer}."), Remedy("To pick a page, pass {frame}.")
    return ReadError(f"The {format_name} file has no named layers.", *remedies)


def numbered(names: Sequence[str]) -> list[str]:
    """Return names that tell scenes apart. One without a name of its own goes by its number."""
    return [name if name and names.count(name) == 1 else str(number) for number, name in enumerate(names)]
