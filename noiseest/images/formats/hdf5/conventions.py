"""What the conventions that build on HDF5 say of a dataset: NeXus, HyperSpy, and the two kinds of EMD."""

import json
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from noiseest.images.axes import StatedAxes, axes_from_words, hyperspy_axes, letter_of
from noiseest.images.units import millimetres

Nodes = Mapping[str, Any]  # the groups and datasets of a file, by their paths
VELOX_IMAGE = r"Data/Image/[^/]+/Data"
# How netCDF marks a dimension that has no coordinates.
NO_COORDINATES = "This is a netCDF dimension but not"


def text(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def attribute(node: Any, name: str) -> str:
    return text(getattr(node, "attrs", {}).get(name, ""))


def main_datasets(nodes: Nodes) -> list[str]:
    """Return the paths of the datasets that the file calls its data."""
    path = ""
    while (default := attribute(nodes.get(path), "default")) and len(path) < 2**10:
        path = f"{path}/{default}".lstrip("/")
    if signal := attribute(nodes.get(path), "signal"):
        return [f"{path}/{signal}".lstrip("/")]
    return [path for path in nodes if is_signal(nodes, path)]


def is_signal(nodes: Nodes, path: str) -> bool:
    folder, _, name = path.rpartition("/")
    group = nodes.get(folder)
    if attribute(group, "NX_class") == "NXdata":
        return name == (attribute(group, "signal") or "data") or attribute(nodes[path], "signal") == "1"
    return bool(re.fullmatch(VELOX_IMAGE + r"|Experiments/[^/]+/data", path))


def meaning_of(nodes: Nodes, path: str) -> StatedAxes:
    """Return the letters of a dataset's axes and the steps along them, by whichever convention the file follows."""
    dataset, folder = nodes[path], path.rpartition("/")[0]
    beside = {
        name.rpartition("/")[2]: node for name, node in nodes.items() if name.rpartition("/")[0] == folder
    }
    if re.fullmatch(VELOX_IMAGE, path) and dataset.ndim == 3:
        return "YXF", velox_steps(beside.get("Metadata"))
    if all(f"axis-{axis}" in beside for axis in range(dataset.ndim)):
        groups = [beside[f"axis-{axis}"] for axis in range(dataset.ndim)]
        keys = "name", "scale", "units", "navigate"
        return hyperspy_axes([{key: attribute(group, key) for key in keys} for group in groups])
    if all(f"dim{axis + 1}" in beside for axis in range(dataset.ndim)):  # Berkeley's EMD
        scales = [beside[f"dim{axis + 1}"] for axis in range(dataset.ndim)]
        return axes_from_words([attribute(scale, "name") for scale in scales]), list(map(step_of, scales))
    words = axis_names(dataset, nodes.get(folder))
    steps = [step_of(beside.get(word)) for word in words]
    with suppress(KeyError, TypeError):  # the convention of Fiji and ilastik
        sizes = [millimetres(size, "um") for size in dataset.attrs["element_size_um"]]
        steps = [*[None] * dataset.ndim, *sizes][-dataset.ndim :]
    if not any(steps[-2:]) and dataset.ndim > 1 and letter_of(words[-1]) != "C":
        steps = [*[None] * (dataset.ndim - 2), *(detector_pixel(nodes, side) for side in "yx")]
    if is_detector(dataset, nodes.get(folder), words):
        words = ["" if letter_of(word) in ("Y", "X") else word for word in words[:-2]] + ["row", "column"]
    return axes_from_words(words), steps


def is_detector(dataset: Any, group: Any, words: list[str]) -> bool:
    """Tell whether the last two axes are a detector's: in NeXus, if they follow a scan's and have no known name."""
    if attribute(group, "NX_class") not in ("NXdata", "NXdetector") or dataset.ndim < 3:
        return False
    unnamed = any(words[:-2]) and not any(map(letter_of, words[-2:]))
    return unnamed or attribute(dataset, "interpretation") == "image"


def scales_of(dataset: Any) -> list[Any]:
    """Return the dimension scale of each axis, or None. That is how netCDF 4 names its axes."""
    with suppress(KeyError, ValueError, TypeError, IndexError):
        return [dataset.file[links[0]] if len(links) else None for links in dataset.attrs["DIMENSION_LIST"]]
    return [None] * dataset.ndim


def is_coordinate(node: Any) -> bool:
    """Tell a number or a list of them that the file itself holds."""
    is_list = (
        hasattr(node, "ndim") and node.ndim <= 1 and not attribute(node, "NAME").startswith(NO_COORDINATES)
    )
    return is_list and not (node.external or node.is_virtual)


def band_names_of(dataset: Any, axes: str) -> list[str]:
    """Return the coordinates along the axis of the bands, with their unit."""
    scale: Any = scales_of(dataset)[axes.index("C")] if "C" in axes and len(axes) == dataset.ndim else None
    if not is_coordinate(scale) or scale.ndim != 1:
        return []
    names = [f"{value:g}" if scale.dtype.kind in "uif" else text(value) for value in scale[: 2**16]]
    return [f"{name} {attribute(scale, 'units')}" for name in names]


def coordinates_in(nodes: Nodes) -> set[str]:
    """Return the paths of the datasets that only say where the values of others lie."""
    return {
        f"{path.rpartition('/')[0]}/{name}".lstrip("/")
        for path, node in nodes.items()
        for key in ("coordinates", "bounds")
        for name in attribute(node, key).split()
    }


def axis_names(dataset: Any, group: Any) -> list[str]:
    """Return the names that the dataset, its NeXus group or HDF5's own labels give the axes."""
    for owner, key in ((dataset, "axes"), (group, "axes"), (dataset, "DIMENSION_LABELS")):
        words = [text(word) for word in np.ravel(getattr(owner, "attrs", {}).get(key, []))]
        if len(words) == 1:
            words = re.split("[:,]", words[0]) if re.search("[:,]", words[0]) else list(words[0])
        if len(words) == dataset.ndim:
            return words
    return [text(getattr(scale, "name", "") or "").rpartition("/")[2] for scale in scales_of(dataset)]


def small_values(dataset: Any) -> Any:
    """Return the first two values of a list of coordinates."""
    return np.ravel(dataset[:2] if dataset.ndim else dataset[()]) if is_coordinate(dataset) else []


def step_of(scale: Any) -> float | None:
    values = small_values(scale)
    unit = re.sub(r"[][_]", "", attribute(scale, "units"))  # EMD writes nanometres as [n_m]
    return millimetres(np.diff(values.astype(float))[0], unit) if len(values) > 1 and unit else None


def detector_pixel(nodes: Nodes, side: str) -> float | None:
    stated = [node for path, node in nodes.items() if path.endswith(f"/{side}_pixel_size")]
    sizes = {millimetres(size, attribute(node, "units")) for node in stated for size in small_values(node)}
    return sizes.pop() if len(sizes) == 1 else None


def velox_result(metadata: Any) -> dict[str, Any]:
    """Return what Velox says of the first frame. It keeps a column of JSON, padded with zeros, for each."""
    with suppress(AttributeError, KeyError, ValueError):
        if not (metadata.external or metadata.is_virtual):
            return json.loads(metadata[: 2**20, 0].tobytes().rstrip(b"\0"))["BinaryResult"]
    return {}


def velox_steps(metadata: Any) -> list[float | None]:
    result = velox_result(metadata)
    size = result.get("PixelSize", {})
    down = millimetres(size.get("height"), result.get("PixelUnitY"))
    return [down, millimetres(size.get("width"), result.get("PixelUnitX")), None]


def velox_detectors(nodes: Nodes) -> dict[str, str]:
    """Return the name of each Velox image's detector, by the image's path. One that recorded several numbers them."""
    paths = [path for path in nodes if re.fullmatch(VELOX_IMAGE, path)]
    results = (velox_result(nodes.get(path.removesuffix("Data") + "Metadata")) for path in paths)
    names = [str(result.get("Detector", "")) for result in results]
    return {
        path: name if names.count(name) == 1 else f"{name} {names[:index].count(name)}"
        for index, (path, name) in enumerate(zip(paths, names, strict=True))
        if name
    }
