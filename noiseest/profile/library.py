"""A folder of profiles, one for each camera and ISO, and the choice of the one that holds for an image."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from noiseest.errors import InputError, Remedy
from noiseest.field.finding import Finding
from noiseest.images.metadata import Metadata
from noiseest.images.raster import Raster
from noiseest.profile.file import profiles_in
from noiseest.profile.interpolation import interpolated
from noiseest.profile.profile import NoiseProfile

# A profile holds for images whose ISO is within this factor of its own.
MOST_ISO_FACTOR = 2.0


def camera_of(metadata: Metadata) -> str:
    """Return the make and the model as one name. Many models repeat their make."""
    make, model = (str(metadata.get(key, "")).split() for key in ("make", "model"))
    is_repeated = make and model and make[0].casefold() == model[0].casefold()
    return " ".join(model if is_repeated else make + model)


def setting_of(metadata: Metadata) -> str:
    """Return the camera and the ISO in words, or nothing if neither is stated."""
    return (
        f"{camera_of(metadata)} ISO {metadata['iso']:g}".strip() if "iso" in metadata else camera_of(metadata)
    )


def file_name(profile: NoiseProfile) -> str:
    """Return a profile's name in a folder. Each camera, ISO and kind of file has another."""
    count = len(profile.channels)
    kind = "raw" if profile.is_mosaic else {1: "grey", 3: ""}.get(count, f"{count} channels")
    dtype = "" if profile.dtype == ("uint16" if profile.is_mosaic else "uint8") else profile.dtype
    name = f"{setting_of(profile.metadata)} {kind} {dtype} {'lossy' * profile.is_lossy}"
    # Signs are escaped, not dropped, since two models may differ in nothing else.
    name = re.sub(r"[^\w +-]|_", lambda sign: f"%{ord(sign[0]):02X}", name)
    return "-".join(name.replace("-", "_").split()) + ".json"


def iso_factor(profile: NoiseProfile, metadata: Metadata) -> float:
    """Return the factor, of at least 1, between a profile's ISO and an image's. It is 1 if either is unknown."""
    if "iso" not in metadata or "iso" not in profile.metadata:
        return 1.0
    own, wanted = float(profile.metadata["iso"]), float(metadata["iso"])
    return max(own, wanted) / min(own, wanted)


def check_iso(profile: NoiseProfile, metadata: Metadata, described: str = "The profile") -> None:
    """Refuse a profile whose ISO is too far from the image's."""
    if iso_factor(profile, metadata) > MOST_ISO_FACTOR:
        raise InputError(
            f"{described} was measured at ISO {profile.metadata['iso']:g}, but this image has ISO {metadata['iso']:g}.",
            Remedy(
                "Measure a profile for each ISO with {measure_profiles} and give that folder as {like}, "
                "or leave out {like}."
            ),
            Remedy("To use this profile all the same, give {strength}."),
        )


def other_camera(profile: NoiseProfile, metadata: Metadata) -> Finding | None:
    """Tell if the image states another camera than the profile."""
    own, wanted = camera_of(profile.metadata), camera_of(metadata)
    if "model" in profile.metadata and "model" in metadata and own.casefold() != wanted.casefold():
        return Finding("other_camera", own=own, wanted=wanted)
    return None


@dataclass(frozen=True)
class ProfileLibrary:
    """The profiles in a folder."""

    folder: str
    profiles: tuple[NoiseProfile, ...]

    @staticmethod
    def load(folder: str) -> "ProfileLibrary":
        return ProfileLibrary(folder, tuple(map(NoiseProfile.load, profiles_in(Path(folder)))))

    def profile_for(self, raster: Raster, any_iso: bool = False) -> NoiseProfile:
        """Return the profile of the image's camera and ISO. With `any_iso`, the nearest will do however far it is."""
        metadata = raster.metadata
        # Of two profiles for one ISO, that of more images is the better.
        ranked = sorted(self.of_camera(raster), key=lambda profile: profile.images)
        by_iso = {float(profile.metadata["iso"]): profile for profile in ranked}
        iso = float(metadata["iso"])
        below, above = [one for one in by_iso if one <= iso], [one for one in by_iso if one >= iso]
        if below and above and iso not in by_iso:
            return interpolated(by_iso[max(below)], by_iso[min(above)], iso)
        nearest = by_iso[max(below) if below else min(above)]
        if not any_iso:
            check_iso(nearest, metadata, f"The nearest profile in {self.folder}")
        return nearest

    def of_camera(self, raster: Raster) -> list[NoiseProfile]:
        """Return the profiles of the image's camera that were measured on its kind of file."""
        metadata = raster.metadata
        if "iso" not in metadata:
            raise InputError(
                f"The image states {'' if camera_of(metadata) else 'no camera and '}no ISO, by which to pick a "
                f"profile in {self.folder}.",
                Remedy("Give one profile's file as {like}, or leave out {like}."),
            )
        own = [
            one
            for one in self.profiles
            if "iso" in one.metadata and camera_of(one.metadata).casefold() == camera_of(metadata).casefold()
        ]
        if fitting := of_kind(own, raster):
            return fitting
        kind = (
            f" for {'lossy' if raster.lossy else 'lossless'} {raster.dtype} images with these channels"
            if own
            else ""
        )
        raise InputError(
            f"{self.folder} has no profile of {setting_of(metadata)}{kind}.",
            Remedy("Add one to that folder with {measure_profiles}, or leave out {like}."),
        )


def of_kind(profiles: Sequence[NoiseProfile], raster: Raster) -> list[NoiseProfile]:
    """Return those with the image's data type, compression and channels. A mosaic is not always marked, nor is grey."""
    layout = raster.arrangement()
    count = raster.extent.channel * (layout.shape[layout.order[-1]] if layout.channels else 1)
    kinds: dict[tuple[bool, int], list[NoiseProfile]] = {}
    for profile in profiles:
        if profile.dtype == raster.dtype and profile.is_lossy == bool(raster.lossy):
            kinds.setdefault((profile.is_mosaic, len(profile.channels)), []).append(profile)
    grey, mosaic = kinds.get((False, 1), []), kinds.get((True, 4 * count), [])
    if raster.mosaic or count == 1:
        return mosaic if raster.mosaic else grey or mosaic
    if grey and raster.reads_as_gray(raster.load(0)):
        return grey
    return kinds.get((False, count)) or kinds.get((False, count - 1), [])  # the last may be alpha
