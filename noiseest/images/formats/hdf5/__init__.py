"""HDF5, and what is built on it: NeXus, MATLAB 7.3, netCDF 4, HyperSpy's HSPY, and EMD."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, BinaryIO

from noiseest.errors import ReadError
from noiseest.images.chunked import Chunked, Joined, Transposed
from noiseest.images.format import Format, Request
from noiseest.images.formats.hdf5 import imaris
from noiseest.images.formats.hdf5.conventions import (
    Nodes,
    attribute,
    band_names_of,
    coordinates_in,
    main_datasets,
    meaning_of,
    velox_detectors,
)
from noiseest.images.formats.hdf5.tree import Tree
from noiseest.images.layers import choose_layer
from noiseest.images.packing import unpacked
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


class Complex:
    """A dataset of MATLAB's pairs of real and imaginary parts, as complex numbers."""

    def __init__(self, source: Any) -> None:
        self.source, self.shape, self.chunks = source, source.shape, source.chunks
        self.dtype = f"c{source.dtype.itemsize}"

    def __getitem__(self, window: Any) -> Any:
        pairs = self.source[window]
        return pairs["real"] + 1j * pairs["imag"]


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
    seen, coordinates = set(), coordinates_in(nodes) - {(wanted or "").strip("/")}
    for path in sorted(nodes, key=lambda path: (path != (wanted or "").strip("/"), path not in main)):
        node = nodes[path]
        if isinstance(node, ReadError):
            shapes[path] = None
        elif (
            holds_numbers(node)
            and node.id not in seen
            and path not in coordinates
            and not re.fullmatch(NO_IMAGES, path)
        ):
            seen.add(node.id)
            shapes[path] = node.shape[::-1] if attribute(node, "MATLAB_class") else node.shape
    return shapes


def loss(dataset: Any) -> str | None:
    creation = dataset.id.get_create_plist()
    filters = (creation.get_filter(number) for number in range(creation.get_nfilters()))
    rounded = "HDF5 scale-offset" if dataset.scaleoffset is not None and dataset.dtype.kind == "f" else None
    lossy = (
        code
        for code, _, values, _ in filters
        if code in LOSSY_FILTERS and not is_reversible_zfp(code, values)
    )
    return next((LOSSY_FILTERS[code] for code in lossy), rounded)


def is_reversible_zfp(code: int, values: Sequence[int]) -> bool:
    """The filter's values are a version and ZFP's own header, whose 12 bits after the first 84 give the mode."""
    header = sum(value << 32 * place for place, value in enumerate(values[1:]))
    return LOSSY_FILTERS[code] == "ZFP" and header >> 84 & 0xFFF == REVERSIBLE_ZFP


def read(request: Request) -> Raster:
    tree = Tree(request)
    nodes = {"": tree.root, **dict(tree.walk())}
    if request.layer is None and imaris.is_imaris(nodes):
        return imaris.read(request, tree, nodes)
    runs = detector_runs(nodes)
    main = main_datasets(nodes) or list(runs)
    name = choose_layer(
        request.layer,
        candidates(nodes, main, request.layer) | dict.fromkeys(runs),
        main,
        velox_detectors(nodes),
    )
    paths = runs.get(name, [name])
    for path in paths:
        if isinstance(nodes[path], ReadError):
            raise nodes[path]
        tree.check_storage(nodes[path])
    first = nodes[paths[0]]
    axes, steps = meaning_of(nodes, paths[0])
    stored = Complex(first) if is_complex_pair(first) else first
    if name in runs:
        if len({(nodes[path].shape[1:], nodes[path].dtype) for path in paths}) > 1 or first.ndim != 3:
            raise ReadError(
                f"The parts of {name} are no stacks of one size. Pick one, as in --layer {paths[0]}."
            )
        stored, axes = Joined([nodes[path] for path in paths]), "FYX"
    elif attribute(first, "MATLAB_class"):
        stored = Transposed(stored)
    raster = request.raster_of(Chunked(unpacked(stored, first.attrs)), axes, steps)
    raster = replace(raster.with_band_names(band_names_of(first, raster.axes)), lossy=loss(first))
    # Velox gives even a single image an axis of frames.
    return (
        next(raster.exposures())
        if raster.axes == "YXF" and raster.count == 1 and not request.axes
        else raster
    )


def follows_user_block(stream: BinaryIO) -> bool:
    """A block of the writer's own, such as MATLAB's header, may come first. Its length is 512 times a power of 2."""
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
