"""Walking an HDF5 file. Its links are followed here, since the library would follow them to any file."""

import os
from collections.abc import Iterator
from typing import Any

from noiseest.errors import ReadError, Remedy
from noiseest.extras import require
from noiseest.images.faults import CutOffError
from noiseest.images.format import Request
from noiseest.images.links import as_copied, inside

# A chain of more links than this is a loop.
MOST_LINKS = 16


def filters_of(dataset: Any) -> dict[int, tuple[int, ...]]:
    """Return the parameters of each of a dataset's compression filters, by its registered number."""
    creation = dataset.id.get_create_plist()
    return {code: values for code, _, values, _ in map(creation.get_filter, range(creation.get_nfilters()))}


class Hdf5Tree:
    """The groups and datasets of a file, and of the files that it may link to."""

    def __init__(self, request: Request) -> None:
        self.h5py = require("h5py", "hdf5", "An HDF5 file")
        self.request = request
        self.files: dict[str, Any] = {}
        self.root = self.open(request.local_path())

    def open(self, path: str) -> Any:
        if path not in self.files:
            try:
                file = self.h5py.File(path, "r")
            except OSError as error:
                if isinstance(error, BlockingIOError) or "already open for write" in str(error):
                    raise ReadError(
                        "A program is writing the HDF5 file, or never closed it. Wait, or run h5clear -s."
                    ) from None
                raise CutOffError() if "truncated file" in str(error) else error from None
            self.files[path] = self.request.resources.enter_context(file)
        return self.files[path]

    def linked_file(self, origin: Any, name: str) -> Any:
        folder = os.path.dirname(origin.file.filename) if self.request.path else None
        return self.open(inside(folder, as_copied(folder, name)))

    def find(self, group: Any, path: str, depth: int = 0) -> Any:
        """Return the group or the dataset at a path, going one link at a time."""
        if depth > MOST_LINKS:
            raise ReadError("The file's links run in a circle.", Remedy("Pick a dataset with {layer}."))
        node = group.file if path.startswith("/") else group
        for name in (name for name in path.split("/") if name not in ("", ".")):
            link = node.get(name, getlink=True) if isinstance(node, self.h5py.Group) else None
            if link is None:
                raise ReadError(f"The file links to {path}, which does not exist. Copy it again.")
            if isinstance(link, self.h5py.ExternalLink):
                node = self.find(self.linked_file(node, link.filename), link.path, depth + 1)
            elif isinstance(link, self.h5py.SoftLink):
                node = self.find(node, link.path, depth + 1)
            else:
                node = node[name]
        return node

    def hard_link(self, group: Any, name: bytes) -> Any:
        if group.id.links.get_info(name).type != self.h5py.h5l.TYPE_HARD:
            raise ReadError(
                "The file has a link whose name cannot be read.", Remedy("Pick a dataset with {layer}.")
            )
        return group[name]

    def walk(self) -> Iterator[tuple[str, Any]]:
        """Yield the path of each group and dataset with that itself, or with the error that its link gives."""
        waiting, seen = [("", self.root)], {self.root.id}
        for prefix, group in waiting:
            for stored in group:
                # A name that is not UTF-8 comes as bytes.
                name = stored.decode(errors="replace") if isinstance(stored, bytes) else stored
                try:
                    node = self.find(group, name) if name == stored else self.hard_link(group, stored)
                except ReadError as error:
                    node = error
                yield prefix + name, node
                if isinstance(node, self.h5py.Group) and node.id not in seen:
                    seen.add(node.id)
                    waiting.append((f"{prefix}{name}/", node))

    def check_storage(self, dataset: Any, depth: int = 0) -> None:
        """Refuse a dataset whose values lie elsewhere, or are missing: the library would fill those in."""
        if dataset.external:
            raise ReadError(
                f"The dataset's values lie in the raw file {os.fsdecode(dataset.external[0][0])}, and such a "
                "link is never followed. Copy them into the HDF5 file, as h5repack does."
            )
        if dataset.chunks:
            self.request.admit(dataset.chunks)
        if not all(map(self.h5py.h5z.filter_avail, filters_of(dataset))):
            require("hdf5plugin", "hdf5", "The compression of this HDF5 file")
        for source in dataset.virtual_sources() if dataset.is_virtual else ():
            if "%" in source.file_name + source.dset_name:
                raise ReadError(
                    "The dataset links to files by a pattern, which is never followed. Measure those."
                )
            file = dataset.file if source.file_name == "." else self.linked_file(dataset, source.file_name)
            self.check_storage(self.find(file, source.dset_name, depth + 1), depth + 1)
