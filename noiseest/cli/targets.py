"""Where the outputs of `add-noise`, `denoise` and `stabilize` go, and what they may replace."""

import itertools
import os
from functools import lru_cache
from pathlib import Path

from noiseest.errors import InputError, WriteError
from noiseest.images.listing import images_in, is_folder_of_images, is_named_as_image
from noiseest.images.marks import PROCESSED, bears_mark
from noiseest.images.outputs import writing

# In a folder, an image keeps its extension if that format holds its values exactly. The first hold floats too.
ANY_TYPE = (".tif", ".tiff", ".npy", ".fits", ".fit", ".fts")
INTEGERS = (".png", ".pgm", ".ppm", ".pnm", ".bmp")
# These become PNG, and all others TIFF.
PHOTOGRAPHS = (".jpg", ".jpeg", ".heic", ".heif")


def targets_in(source: str, target: str, recursive: bool, as_float: bool) -> dict[str, str]:
    """Return the output's path for each input."""
    if not is_folder_of_images(source):
        into_folder = source != "-" and target != "-" and (os.path.isdir(target) or target.endswith(os.sep))
        name = Path(source).with_suffix(extension_for(source, as_float)).name if into_folder else None
        return {source: os.path.join(target, name) if name else target}
    if not os.path.isdir(target) and (os.path.exists(target) or is_named_as_image(target)):
        raise InputError(
            f"{source} is a folder, so OUTPUT must name a folder too, but {target} names a file."
        )
    if os.path.realpath(source) == os.path.realpath(target):
        raise InputError(f"The outputs would lie among the inputs in {source}. Name another folder.")
    names = list(images_in(source, recursive, {os.path.realpath(target)}))
    if not names:
        raise InputError(f"{source} holds no images. To search its subfolders too, pass --recursive.")
    stems_in.cache_clear()
    return {name: target_of(name, source, target, as_float) for name in names}


def extension_for(name: str, as_float: bool) -> str:
    suffix = Path(name).suffix
    if suffix.lower() in ANY_TYPE or (suffix.lower() in INTEGERS and not as_float):
        return suffix
    return ".png" if suffix.lower() in PHOTOGRAPHS and not as_float else ".tif"


def target_of(name: str, source: str, target: str, as_float: bool) -> str:
    """Return the place in the folder `target` for an image in the folder `source`.

    If a new extension could give it the name of another, as with a.jpg beside a.png, it keeps the old one too.
    """
    path, extension = Path(os.path.relpath(name, source)), extension_for(name, as_float)
    is_ambiguous = path.suffix != extension and path.stem.lower() in stems_in(os.path.dirname(name))
    return os.path.join(target, f"{path}{extension}" if is_ambiguous else path.with_suffix(extension))


@lru_cache(maxsize=4)
def stems_in(folder: str) -> frozenset[str]:
    """Return the names, less their extensions, that several of a folder's images have."""
    stems = sorted(Path(name).stem.lower() for name in images_in(folder or ".", False, ()))
    return frozenset(stem for stem, following in itertools.pairwise(stems) if stem == following)


def check_processed(path: Path) -> None:
    """Let a denoised or stabilised image replace only an empty file, or another that is as we wrote it."""
    if not os.path.isfile(path) or not os.path.getsize(path):
        return
    with writing(path):
        ours = bears_mark(path, PROCESSED)
    if not ours:
        cause = (
            "is no output of denoise or stabilize"
            if ours is None
            else "has been changed since noiseest wrote it"
        )
        raise WriteError(
            f"The output would overwrite {path}, which {cause}. Choose another path, or move that file away."
        )
