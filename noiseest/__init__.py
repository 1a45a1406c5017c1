"""Measure the noise in an image from that image alone."""

from importlib import import_module
from typing import TYPE_CHECKING

from noiseest.errors import FitError, InputError, NoEstimateError, NoiseEstError, ReadError, WriteError
from noiseest.version import __version__ as __version__

if TYPE_CHECKING:
    from noiseest.denoising.denoise import denoise
    from noiseest.detection.regions import Region, find_constant_regions
    from noiseest.estimation.pipeline import estimate
    from noiseest.estimation.profiles import measure_profile, measure_profiles
    from noiseest.estimation.repeats import estimate_repeats
    from noiseest.estimation.results import ChannelEstimate, NoiseEstimate, PooledEstimate
    from noiseest.profile.profile import NoiseProfile
    from noiseest.studentt.distribution import sample_student_t, student_t_logpdf, student_t_pdf
    from noiseest.studentt.fit import StudentTFit, fit_student_t
    from noiseest.synthesis.noise import add_noise

__all__ = [
    "ChannelEstimate",
    "FitError",
    "InputError",
    "NoEstimateError",
    "NoiseEstError",
    "NoiseEstimate",
    "NoiseProfile",
    "PooledEstimate",
    "ReadError",
    "Region",
    "StudentTFit",
    "WriteError",
    "add_noise",
    "denoise",
    "estimate",
    "estimate_repeats",
    "find_constant_regions",
    "fit_student_t",
    "measure_profile",
    "measure_profiles",
    "sample_student_t",
    "student_t_logpdf",
    "student_t_pdf",
]

# These load on first use, so that the command's `--help` needs neither NumPy nor SciPy.
_HOMES = {
    "denoising.denoise": ("denoise",),
    "estimation.profiles": ("measure_profile", "measure_profiles"),
    "profile.profile": ("NoiseProfile",),
    "detection.regions": ("Region", "find_constant_regions"),
    "estimation.pipeline": ("estimate",),
    "estimation.repeats": ("estimate_repeats",),
    "estimation.results": ("ChannelEstimate", "NoiseEstimate", "PooledEstimate"),
    "studentt.distribution": ("sample_student_t", "student_t_logpdf", "student_t_pdf"),
    "studentt.fit": ("StudentTFit", "fit_student_t"),
    "synthesis.noise": ("add_noise",),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"noiseest.{home}"), name)
        raise AttributeError(f"module 'noiseest' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
