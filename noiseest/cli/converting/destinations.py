"""Where the outputs of `add-noise`, `denoise` and `stabilize` go, and in which format."""

import os
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import count

from noiseest.errors import InputError
from noiseest.images import writing
from noiseest.images.draft import Draft
from noiseest.images.format import Format
from noiseest.images.formats import format_named
from noiseest.images.listing import format_at, is_folder_of_images, is_named_as_image
from noiseest.images.series import files_of

# Written in these formats, a photograph would lose its values or open in few programs. It becomes PNG.
PHOTO_FORMATS = "JPEG", "HEIC"
# These cannot be written, and become OME-TIFF.
MICROSCOPE_EXTENSIONS = ".nd2 .czi .lif .lsm .stk .ims .svs .ndpi .ome.zarr .dm3 .dm4 .ser .emd"


@dataclass(frozen=True)
class Destination:
    """Where one output goes. Noiseest may choose among several formats, each with its path, the best first."""

    paths: dict[str, str]  # by the format's name
    is_typed: bool = False  # whether the user named the file

    @property
    def usual(self) -> str:
        return next(iter(self.paths.values()))

    def choice_for(self, draft: Draft) -> tuple[Format, str]:
        """Return a format that holds the values, and their meaning if one can. A typed extension leaves no choice."""
        kinds = [format_named(name) for name in self.paths]
        if self.is_typed and len(kinds) > 1 and (own := format_named(draft.source.format)).writer:
            kinds.insert(0, own)
        suitable = [kind for kind in kinds if writing.suits(kind, draft)] or kinds[-1:]
        faithful = (kind for kind in suitable if not any(writing.warnings_for(kind, draft)))
        kind = next(faithful, suitable[0])
        writing.check_holds(kind, draft)
        return kind, self.paths.get(kind.name, self.usual)


def destinations_in(source: str, names: Sequence[str], target: str, as_float: bool) -> dict[str, Destination]:
    """Return the destination of each file of these inputs, or that of the only input if the user has named it."""
    is_folder = is_folder_of_images(source)
    into_folder = source != "-" and target != "-" and (os.path.isdir(target) or target.endswith(os.sep))
    is_file = target == "-" or os.path.exists(target) or is_named_as_image(target)
    if is_folder and os.path.realpath(source) == os.path.realpath(target):
        raise InputError(f"The outputs would lie among the inputs in {source}. Name another folder.")
    if into_folder or (is_folder and not is_file):
        base = source if is_folder else os.path.dirname(os.path.normpath(source))
        return chosen_names([file for name in names for file in files_of(name)], base, target, as_float)
    if is_folder and (len(names) > 1 or len(files_of(names[0])) == 1):
        cause = "" if target == "-" else f", but {target} names a file"
        raise InputError(f"{source} is a folder, so OUTPUT must name a folder too{cause}.")
    kind = writing.format_for(target)
    return {names[0]: Destination(dict.fromkeys([kind.name] if kind else ["PNG", "TIFF"], target), True)}


def extensions_for(name: str, as_float: bool) -> dict[str, str]:
    """Return the formats that an image may get in a folder, the best first, and the extension of each."""
    own, suffix = format_at(name), writing.suffix_of(name)
    found = {"PNG": ".png"} if own and own.name in PHOTO_FORMATS else {}
    if suffix.lower() in MICROSCOPE_EXTENSIONS.split():
        return {"TIFF": ".ome.tif"}
    if own and own.writer and own.name != "JPEG":
        written = own.writer.extensions or own.extensions
        # DICOM files often have no extension, or a number in its place.
        is_kept = suffix.lower().removeprefix(".ome") in written or not is_named_as_image(name)
        found[own.name] = suffix if is_kept else written[0]
    if as_float:
        types = {kind: writing.writer_of(format_named(kind)).dtypes for kind in found}
        found = {kind: found[kind] for kind in found if "float32" in types[kind] or not types[kind]}
    return found | {"TIFF": found.get("TIFF", ".tif")}


def chosen_names(files: Sequence[str], base: str, folder: str, as_float: bool) -> dict[str, Destination]:
    """Give each file its own name in the folder, and no name to two, even where capitals make no difference.

    If a new extension could give it the name of another, as with a.jpg beside a.png, it keeps the old one too.
    """
    names = {file: os.path.relpath(file, base or ".") for file in files}
    stems = {file: name.removesuffix(writing.suffix_of(name)) for file, name in names.items()}
    namesakes = Counter(stem.casefold() for stem in stems.values())
    taken, destinations = {name.casefold() for name in names.values()}, {}
    for file, name in names.items():
        paths = {}
        for kind, extension in extensions_for(file, as_float).items():
            new = stems[file] + extension
            if new != name:
                new = unused_name(
                    name if namesakes[stems[file].casefold()] > 1 else stems[file], extension, taken
                )
                taken.add(new.casefold())
            paths[kind] = os.path.join(folder, new)
        destinations[file] = Destination(paths)
    return destinations


def unused_name(stem: str, extension: str, taken: Collection[str]) -> str:
    names = (f"{stem}-{number}{extension}" if number > 1 else stem + extension for number in count(1))
    return next(name for name in names if name.casefold() not in taken)
