"""The work on one input, from its name to its record and its pictures."""

import os
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import click

from noiseest.errors import NoEstimateError, NoiseEstError, ReadError, WriteError
from noiseest.images.marks import marked, objection_to, origin_of
from noiseest.images.outputs import check_replaceable, write_whole
from noiseest.images.raster import Raster
from noiseest.images.reading import open_image, read_mask
from noiseest.images.series import Series, as_exposures, files_of, open_series
from noiseest.images.window import Roi
from noiseest.images.writing import suffix_of
from noiseest.records.codes import kind_of
from noiseest.records.limits import Requirement, judged
from noiseest.records.record import Record, level_of, new_record
from noiseest.records.state import state_of
from noiseest.records.wording import printable, title_of
from noiseest.settings import Settings

if TYPE_CHECKING:
    from noiseest.arrays import Array
    from noiseest.estimation.results import NoiseEstimate
    from noiseest.planes import Plane

FIGURES = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".tif", ".tiff")
ARRAYS = ".npy .tif .tiff .fits .fit .fts .fits.gz .nii .nii.gz .mrc .mrcs .map .dcm"
EXTENSIONS = {
    "overlay": FIGURES,
    "histograms": FIGURES,
    "map": (*FIGURES[:3], *ARRAYS.split()),
    "spectrum": (*FIGURES[:3], ".npy", ".tif", ".tiff", ".csv"),
    "report": (".html", ".htm"),
}


@dataclass(frozen=True)
class Job:
    """What is the same for every input. `pictures` maps each kind to its file, or to its folder."""

    settings: Settings
    max_pixels: int
    mask: str | None = None
    regions: bool = False
    pictures: dict[str, Path] = field(default_factory=dict)
    folders: frozenset[str] = frozenset()  # the kinds whose path is a folder
    limit: float | None = None  # on the noise, above which a record gets a warning
    requirements: tuple[Requirement, ...] = ()
    rois: tuple[Roi, ...] = ()  # if there are several. `settings` has the one at hand
    piped: bytes | None = None  # what standard input held
    stored: bool = False  # whether the records go to a file, and so note each input's state for --resume
    quiet: bool = False
    command: str = "estimate"
    overwrite: bool = False
    options: frozenset[str] | None = None  # those of the command, to which its messages keep
    home: str = field(default_factory=os.getcwd)  # where relative paths start, on any worker

    def resolve(self, path: str | Path) -> str:
        return os.path.join(self.home, path)

    def each_region(self) -> "list[Job]":
        return [replace(self, settings=replace(self.settings, roi=roi)) for roi in self.rois] or [self]

    def picture_paths(self, name: str) -> dict[str, Path]:
        """In a folder, a digest of the input's path keeps inputs of one base name apart, in any run.

        Of several regions, each adds its four numbers to the name.
        """
        stem = "stdin" if name == "-" else re.sub(r"[^\w.-]", "_", Path(name).stem).lstrip(".-")[:50]
        digest = zlib.crc32(os.fsencode(os.path.normpath(self.resolve(name))))
        region = "-roi-{}-{}-{}-{}".format(*self.settings.roi) if self.rois and self.settings.roi else ""
        return {
            kind: path / f"{stem}-{digest:08x}{region}-{kind}{EXTENSIONS[kind][0]}"
            if kind in self.folders
            else path.with_name(path.name.removesuffix(suffix_of(path)) + region + suffix_of(path))
            for kind, path in self.pictures.items()
        }

    def origin(self, name: str) -> str:
        """Return the digest by which a picture knows the command and the input that it was made from."""
        files = [self.piped or b""] if name == "-" else map(self.resolve, files_of(name))
        return origin_of(f"{self.command} {self.settings.layer}", files)

    def misses_limit(self, record: Record) -> bool:
        is_above = self.limit is not None and level_of(record) > self.limit
        return is_above or not all(requirement.is_met(record) for requirement in self.requirements)

    def __call__(self, name: str) -> Record:
        state = state_of(map(self.resolve, files_of(name))) if self.stored and name != "-" else None
        record = recorded(lambda: self.measure(name), partial(self.failure, name), self.options)
        return record | {"file_state": str(state)} if state else record

    def repeats(self, others: Iterator[str], count: int) -> Record:
        """Return the one record of several exposures. It goes by the name of the first."""
        from noiseest.estimation.repeats import estimate_series

        first = as_exposures(next(others)) if count == 1 else next(others)

        def rasters() -> "Iterator[Raster]":
            for name in chain([first], others):
                try:
                    with self.opened(name) as raster:
                        yield raster
                except ReadError as error:
                    raise (error if name == first else ReadError(f"Cannot read {name}. {error}")) from None

        def measure() -> Record:
            result, planes = estimate_series(rasters(), self.settings, self.used_pixels())
            return self.record(first, result, lambda: planes)

        return recorded(measure, partial(self.failure, first), self.options)

    def failure(self, name: str, error: str, status: str = "error") -> Record:
        error += " No picture was drawn." * bool(self.pictures)
        return new_record(name, status=status, error=error, warnings=[], settings=self.settings.to_dict())

    def opened(self, name: str) -> "AbstractContextManager[Raster]":
        if isinstance(name, Series):
            return open_series(name, self.settings, self.max_pixels, self.home)
        source = (self.piped or b"") if name == "-" else name and self.resolve(name)
        return open_image(
            source,
            self.settings.channel_axis,
            self.max_pixels,
            self.settings.layer,
            self.settings.axes,
            self.settings.roi,
        )

    def used_pixels(self) -> "Array | None":
        return (
            cached_mask(self.resolve(self.mask), self.settings.mask, self.max_pixels) if self.mask else None
        )

    def measure(self, name: str) -> Record:
        from noiseest.estimation.pipeline import estimate_raster
        from noiseest.planes import planes_of, with_found_mosaic

        mask = self.used_pixels()
        with self.opened(name) as raster:
            if raster.warning and not self.quiet:
                click.echo(printable(raster.warning), err=True)
            result = estimate_raster(raster, self.settings, mask)

            def planes() -> "Iterable[Plane]":
                return planes_of(with_found_mosaic(raster, self.settings, mask), self.settings, mask)

            return self.record(name, result, planes)

    def record(self, name: str, result: "NoiseEstimate", planes: "Callable[[], Iterable[Plane]]") -> Record:
        """Write the pictures, and return the record that lists them."""
        record = new_record(name, **result.to_dict(self.regions, self.options))
        if isinstance(name, Series):
            record["files"] = name.files
        if self.limit is not None and level_of(record) > self.limit:
            message = Requirement("std" if record["std"] else "sigma", "<=", self.limit).failure(record)
            record["warnings"].append(
                {"code": "above_limit", "message": message, "kind": kind_of("above_limit")}
            )
        record = judged(record, self.requirements)
        origin = self.origin(name) if self.pictures else ""
        for kind, path in self.picture_paths(name).items():
            place = Path(self.resolve(path))
            if name == "-" and kind in self.folders and not self.overwrite:  # only now is that input known
                check_replaceable(place, partial(objection_to, origin=lambda: origin), f"--{kind}")
            if kind in ("map", "spectrum") and path.suffix.lower() not in (*FIGURES[:3], ".csv", ""):
                self.write_array(kind, place, name, result, origin)
            else:
                write_whole(place, [marked(picture(kind, path, record, result, planes()), origin)])
            record.setdefault("pictures", {})[kind] = str(path)
        return record

    def write_array(self, kind: str, path: Path, name: str, result: "NoiseEstimate", origin: str) -> None:
        from noiseest.cli.maps import write_array

        with self.opened(name) as source:
            for warning in write_array(kind, str(path), result, source, origin):
                if not self.quiet:
                    click.echo(warning, err=True)


def recorded(
    work: Callable[[], Record], failure: Callable[[str, str], Record], options: frozenset[str] | None
) -> Record:
    """Return an input's record, or that of its failure. Only a failure to write, which would hit all, is raised."""
    try:
        return work()
    except (WriteError, BrokenPipeError):
        raise
    except NoiseEstError as error:
        return failure(
            error.for_shell(options), "no_estimate" if isinstance(error, NoEstimateError) else "error"
        )
    except MemoryError:
        return failure("Out of memory. Use fewer workers, or `noiseest estimate --roi`.", "error")
    except Exception as error:  # a fault of ours must not cost the other inputs their results
        return failure(f"Internal error, please report it: {type(error).__name__}: {error}", "error")


def picture(
    kind: str, path: Path, record: Record, result: "NoiseEstimate", planes: "Iterable[Plane]"
) -> bytes:
    if path.suffix.lower() == ".csv":
        from noiseest.profile.radial import spectrum_table

        return spectrum_table(result.to_profile())
    from noiseest.report import pictures
    from noiseest.report.pages import report_page

    if kind == "report":
        return b"".join(report_page(record, result.warnings, pictures.report_sections(result, planes)))
    return pictures.draw(kind, path.suffix, result, planes, printable(title_of(record)))


@lru_cache(maxsize=1)
def cached_mask(path: str, digest: str | None, max_pixels: int) -> "Array":
    """Read the mask once in each process. The digest keeps a long-lived worker from using a stale one."""
    return read_mask(path, max_pixels)
