"""HDF5, and what is built on it: NeXus, MATLAB 7.3, netCDF 4, HyperSpy's HSPY, and EMD."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

from noiseest.errors import ReadError, Remedy
from noiseest.images.chunked import Chunked, Elementwise, Joined, Transposed, unpacked
from noiseest.images.format import Format, Request
from noiseest.images.formats.hdf5 import conventions, imaris
from noiseest.images.formats.hdf5.conventions import Nodes, attribute
from noiseest.images.formats.hdf5.tree import Hdf5Tree, filters_of
from noiseest.images.layers import choose_layer
from noiseest.images.raster import Raster

# The filters that may drop data, by their registered numbers. Scale-offset does so only to floats.
LOSSY_FILTERS = {32013: "ZFP", 32017: "SZ", 32019: "JPEG", 32024: "SZ3", 32028: "SPERR"}
REVERSIBLE_ZFP = 2176
# MATLAB keeps the contents of its cells here, and Velox the text of its metadata as bytes.
NO_IMAGES = r"#(refs|subsystem)#/.*|Data/.*/Metadata"


def is_complex_pair(dataset: Any) -> bool:
    return dataset.dtype.names == ("real", "imag") and dataset.dtype[0].kind == "f"


def holds_numbers(node: Any) -> bool:
    if not getattr(node, "shape", None) or attribute(node, "MATLAB_class") == "char":
        return False
    return node.dtype.kind in "buifc" or is_complex_pair(node)


def as_complex(dataset: Any) -> Elementwise:
    """Join MATLAB's pairs of real and imaginary parts."""
    return Elementwise(
        dataset, lambda pairs: pairs["real"] + 1j * pairs["imag"], f"c{dataset.dtype.itemsize}"
    )


def detector_runs(nodes: Nodes) -> dict[str, list[str]]:
    """Return each group in which a master file numbers the parts of one run, with the paths of those parts."""
    runs: dict[str, list[str]] = {}
    for path in sorted(nodes):
        if part := re.fullmatch(r"(.+)/data_\d{6}", path):
            runs.setdefault(part[1], []).append(path)
    return runs


def candidates(nodes: Nodes, main: list[str], wanted: str | None) -> dict[str, tuple[int, ...] | None]:
    """Return the shape of each array under one of its paths, and None for a link that cannot be followed."""
    shapes: dict[str, tuple[int, ...] | None] = {}
    wanted = (wanted or "").strip("/")
    seen, coordinates = set(), conventions.coordinates_in(nodes) - {wanted}
    for path in sorted(nodes, key=lambda path: (path != wanted, path not in main)):
        node, is_aside = nodes[path], path in coordinates or re.fullmatch(NO_IMAGES, path)
        if isinstance(node, ReadError):
            shapes[path] = None
        elif holds_numbers(node) and node.id not in seen and not is_aside:
            seen.add(node.id)
            shapes[path] = node.shape[::-1] if attribute(node, "MATLAB_class") else node.shape
    return shapes


def loss(dataset: Any) -> str | None:
    for code, values in filters_of(dataset).items():
        if code in LOSSY_FILTERS and not (LOSSY_FILTERS[code] == "ZFP" and is_reversible_zfp(values)):
            return LOSSY_FILTERS[code]
    return "HDF5 scale-offset" if dataset.scaleoffset is not None and dataset.dtype.kind == "f" else None


def is_reversible_zfp(values: Sequence[int]) -> bool:
    """Read ZFP's mode: 12 bits after the first 84 of its header, which follows a version in the filter's values."""
    header = sum(value << 32 * place for place, value in enumerate(values[1:]))
    return header >> 84 & 0xFFF == REVERSIBLE_ZFP


def read(request: Request) -> Raster:
    tree = Hdf5Tree(request)
    nodes = {"": tree.root, **dict(tree.walk())}
    if request.layer is None and imaris.is_imaris(nodes):
        return imaris.read(request, tree, nodes)
    runs = detector_runs(nodes)
    main = conventions.main_datasets(nodes) or list(runs)
    shapes = candidates(nodes, main, request.layer) | dict.fromkeys(runs)
    name = choose_layer(request.layer, shapes, main, conventions.velox_detectors(nodes))
    paths = runs.get(name, [name])
    for path in paths:
        if isinstance(nodes[path], ReadError):
            raise nodes[path]
        tree.check_storage(nodes[path])
    first = nodes[paths[0]]
    axes, steps = conventions.meaning_of(nodes, paths[0])
    stored = as_complex(first) if is_complex_pair(first) else first
    if name in runs:
        if len({(nodes[path].shape[1:], nodes[path].dtype) for path in paths}) > 1 or first.ndim != 3:
            raise ReadError(
                f"The parts of {name} are no stacks of one size.",
                Remedy("Pick one with {layer}, such as {}.", paths[0]),
            )
        stored, axes = Joined([nodes[path] for path in paths]), "FYX"
    elif attribute(first, "MATLAB_class"):
        stored = Transposed(stored)
    raster = request.raster_of(Chunked(unpacked(stored, first.attrs)), axes, steps)
    raster = replace(raster.with_band_names(conventions.band_names_of(first, raster.axes)), lossy=loss(first))
    # Velox gives even a single image an axis of frames.
    is_single = raster.axes == "YXF" and raster.count == 1 and not request.axes
    return next(raster.exposures()) if is_single else raster


def follows_user_block(stream: BinaryIO) -> bool:
    """Look for the signature after a user block, such as MATLAB's header, of 512 bytes times a power of 2."""
    for power in range(9, stream.seek(0, 2).bit_length()):
        stream.seek(2**power)
        if stream.read(len(SIGNATURE)) == SIGNATURE:
            return True
    return False


SIGNATURE = b"\x89HDF\r\n\x1a\n"
EXTENSIONS = ".h5", ".hdf5", ".he5", ".nxs", ".nx", ".emd", ".hspy", ".ims", ".nc", ".nc4"
FORMAT = Format(
    "HDF5", rb"(.{512})?" + SIGNATURE, EXTENSIONS, read, layers=True, lies_further_in=follows_user_block
)
