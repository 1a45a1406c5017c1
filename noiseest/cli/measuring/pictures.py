"""The pictures that the options ask for: where each goes, and how it is drawn."""

import os
import re
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from noiseest.errors import WriteError
from noiseest.images.marks import objection_to
from noiseest.images.outputs import check_replaceable
from noiseest.images.window import Roi
from noiseest.images.writing import suffix_of
from noiseest.records.record import Record

if TYPE_CHECKING:
    from noiseest.estimation.results import NoiseEstimate
    from noiseest.planes import Plane

PLOT_EXTENSIONS = ".png .pdf .svg"
# The extensions that each kind may have. In a folder it gets the first.
PICTURE_EXTENSIONS = {
    "overlay": f"{PLOT_EXTENSIONS} .jpg .jpeg .tif .tiff".split(),
    "histograms": f"{PLOT_EXTENSIONS} .jpg .jpeg .tif .tiff".split(),
    "map": f"{PLOT_EXTENSIONS} .npy .tif .tiff .fits .fit .fts .fits.gz .nii .nii.gz .mrc .mrcs .map .dcm".split(),
    "spectrum": f"{PLOT_EXTENSIONS} .npy .tif .tiff .csv".split(),
    "report": [".html", ".htm"],
}


@dataclass(frozen=True)
class Picture:
    """What one option such as --map asks for: a file, or a folder with a file for each input."""

    kind: str
    path: Path
    is_folder: bool = False

    @property
    def is_array(self) -> bool:
        """Whether it is an image of the numbers themselves, and not a plot or a table."""
        is_drawn = self.is_folder or self.path.suffix.lower() in (*PLOT_EXTENSIONS.split(), ".csv", "")
        return self.kind in ("map", "spectrum") and not is_drawn

    @property
    def index_path(self) -> Path:
        return self.path / "index.html"

    def path_for(self, name: str, home: str, region: Roi | None) -> Path:
        """Return an input's file. A digest of its path keeps inputs of one base name apart, in any run."""
        ending = "-roi-{}-{}-{}-{}".format(*region) if region else ""
        if not self.is_folder:
            suffix = suffix_of(self.path)
            return self.path.with_name(self.path.name.removesuffix(suffix) + ending + suffix)
        stem = "stdin" if name == "-" else re.sub(r"[^\w.-]", "_", Path(name).stem).lstrip(".-")[:50]
        digest = zlib.crc32(os.fsencode(os.path.normpath(os.path.join(home, name))))
        return self.path / f"{stem}-{digest:08x}{ending}-{self.kind}{PICTURE_EXTENSIONS[self.kind][0]}"

    def check_replaceable(self, path: Path, origin: Callable[[], str] | None) -> None:
        check_replaceable(path, partial(objection_to, origin=origin), f"--{self.kind}")

    def check_path(self) -> None:
        """Refuse an extension that cannot be written, and a folder that is a file."""
        kind, path, extensions = self.kind, self.path, tuple(PICTURE_EXTENSIONS[self.kind])
        if self.is_folder and os.path.isfile(path):
            raise WriteError(f"With several inputs --{kind} names a folder, but {path} is a file.")
        if not self.is_folder and path.suffix and not path.name.lower().endswith(extensions):
            raise WriteError(f"--{kind} cannot write {suffix_of(path)}. Use one of {', '.join(extensions)}.")

    def drawn(self, record: Record, result: "NoiseEstimate", planes: "Iterable[Plane]") -> bytes:
        """Return the bytes of a plot, a page or a table."""
        suffix = "" if self.is_folder else self.path.suffix.lower()
        if suffix == ".csv":
            from noiseest.profile.radial import spectrum_table

            return spectrum_table(result.to_profile())
        from noiseest.report.pictures import draw

        return draw(self.kind, suffix, record, result, planes)


def take_pictures(chosen: dict[str, Any], several_inputs: bool, several_regions: bool) -> tuple[Picture, ...]:
    """Remove the pictures' paths from the chosen options, and decide which of them are folders."""
    pictures = []
    for kind, extensions in PICTURE_EXTENSIONS.items():
        if path := chosen.pop(kind, None):
            is_named = path.lower().endswith(tuple(extensions))
            # Many files may make one series, and each region of one image adds its numbers to a file's name.
            is_file = is_named and chosen["series"] if several_inputs else is_named or not several_regions
            is_folder = not is_file or os.path.isdir(path) or path.endswith(os.sep)
            pictures.append(Picture(kind, Path(path), is_folder))
    return tuple(pictures)
