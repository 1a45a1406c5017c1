"""The measurement of one input, from its name to its record and its pictures."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import lru_cache
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from noiseest.arrays import Array, mask_digest
from noiseest.cli.job import Job, checked_mask
from noiseest.cli.measuring.pictures import Picture, take_pictures
from noiseest.cli.memory import importing
from noiseest.cli.messages import Tell
from noiseest.cli.options import take_fields
from noiseest.errors import InputError, ReadError
from noiseest.images.marks import marked, origin_of
from noiseest.images.outputs import write_whole
from noiseest.images.raster import Raster
from noiseest.images.series import Series, as_exposures, files_of
from noiseest.images.window import Roi
from noiseest.records.limits import AcceptanceLimits
from noiseest.records.record import Record, new_record
from noiseest.records.resume import state_of
from noiseest.settings import Settings

if TYPE_CHECKING:
    from noiseest.estimation.results import NoiseEstimate
    from noiseest.planes import Plane

# Loads the planes that were measured, for a picture that shows them.
LoadPlanes = Callable[[], Iterable["Plane"]]


@dataclass(frozen=True, kw_only=True)
class EstimateJob(Job):
    """Measures an image, or several exposures, in the one region that its settings name."""

    mask: str | None = None  # the file of --mask
    regions: bool = False  # whether a record lists the constant regions
    rois: tuple[Roi, ...] = ()  # of the whole run
    pictures: tuple[Picture, ...] = ()
    limits: AcceptanceLimits = field(default_factory=AcceptanceLimits)
    notes_state: bool = False  # whether a record has its input's size and date, for --resume

    @classmethod
    def from_options(cls, chosen: dict[str, Any], several_inputs: bool) -> Self:
        """Check a command's options, and return the job for its first region."""
        mask, rois = chosen.pop("mask"), tuple(dict.fromkeys(chosen.pop("roi")))
        pictures = take_pictures(chosen, several_inputs, len(rois) > 1)
        limits = AcceptanceLimits.parse(chosen.pop("require", ()), chosen.pop("fail_above", None))
        digest = mask_digest(checked_mask(mask, chosen["max_pixels"])) if mask else None
        settings = Settings(mask=digest, **take_fields(chosen, Settings))
        if settings.aggregate != "refined" and any(one.kind in ("map", "spectrum") for one in pictures):
            raise InputError(
                "The means over constant regions give no map and no spectrum. Use --aggregate refined."
            )
        job = cls(
            settings=settings,
            mask=mask,
            rois=rois,
            pictures=pictures,
            limits=limits,
            **take_fields(chosen, cls),
        )
        return job.each_region()[0]

    def each_region(self) -> list[Self]:
        return [replace(self, settings=replace(self.settings, roi=roi)) for roi in self.rois] or [self]

    def path_of(self, picture: Picture, name: str) -> Path:
        return picture.path_for(name, self.home, self.settings.roi if len(self.rois) > 1 else None)

    def origin(self, name: str) -> str:
        """Return the digest by which a picture knows the command and the input that it was made from."""
        return origin_of(f"{self.command} {self.settings.layer}", map(self.source_of, files_of(name)))

    def __call__(self, name: str) -> Record:
        state = state_of(map(self.resolve, files_of(name))) if self.notes_state and name != "-" else None
        return super().__call__(name) | ({"file_state": str(state)} if state else {})

    def failure(self, name: str, error: str, status: str = "error") -> Record:
        return super().failure(name, f"{error} No picture was drawn." if self.pictures else error, status)

    def used_pixels(self) -> Array | None:
        return (
            cached_mask(self.resolve(self.mask), self.settings.mask, self.max_pixels) if self.mask else None
        )

    def process(self, name: str, tell: Tell) -> Record:
        with importing():
            from noiseest.estimation.pipeline import estimate_raster
            from noiseest.planes import planes_of, with_found_mosaic

        mask = self.used_pixels()
        with self.opened(name, tell) as raster:

            def planes() -> "Iterable[Plane]":
                return planes_of(with_found_mosaic(raster, self.settings, mask), self.settings, mask)

            return self.record(name, estimate_raster(raster, self.settings, mask), planes, tell)

    def repeats(self, names: Iterator[str], count: int) -> Record:
        """Return the one record of several exposures. It goes by the name of the first."""
        from noiseest.estimation.repeats import estimate_series

        first = as_exposures(next(names)) if count == 1 else next(names)

        def rasters(tell: Tell) -> Iterator[Raster]:
            for name in chain([first], names):
                try:
                    with self.opened(name, tell) as raster:
                        yield raster
                except ReadError as error:
                    if name == first:
                        raise
                    raise ReadError(f"Cannot read {name}.", *error.args) from None

        def measure(tell: Tell) -> Record:
            result, planes = estimate_series(rasters(tell), self.settings, self.used_pixels())
            return self.record(first, result, lambda: planes, tell)

        return self.attempt(first, measure)

    def record(self, name: str, result: "NoiseEstimate", planes: LoadPlanes, tell: Tell) -> Record:
        """Write the pictures, and return the record that lists them."""
        record = new_record(name, **result.to_dict(self.regions, self.options))
        if isinstance(name, Series):
            record["files"] = name.files
        record = self.limits.judged(record)
        origin = self.origin(name) if self.pictures else ""
        for picture in self.pictures:
            path = Path(self.resolve(self.path_of(picture, name)))
            if name == "-" and picture.is_folder and not self.overwrite:  # only now is that input known
                picture.check_replaceable(path, lambda: origin)
            if picture.is_array:
                from noiseest.cli.measuring.arrays import write_array

                with self.opened(name) as source:
                    write_array(picture.kind, str(path), result, source, origin, tell)
            else:
                write_whole(path, [marked(picture.drawn(record, result, planes()), origin)])
            record.setdefault("pictures", {})[picture.kind] = str(self.path_of(picture, name))
        return record


@lru_cache(maxsize=1)
def cached_mask(path: str, digest: str | None, max_pixels: int) -> Array:
    """Read the mask once in each process. The digest keeps a long-lived worker from using a stale one."""
    return checked_mask(path, max_pixels)
