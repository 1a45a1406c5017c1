"""Everything the library raises. Each message names the cause and, where there is one, the remedy."""


class NoiseEstError(Exception):
    """Base class of all errors of this library."""


class InputError(NoiseEstError, ValueError):
    """An argument, an option or an array is not usable."""


class FitError(NoiseEstError, ValueError):
    """The samples have no maximum-likelihood Student-t law."""


class NoEstimateError(NoiseEstError):
    """The image is valid, but holds no evidence of its noise."""


class ReadError(NoiseEstError):
    """A file cannot be read as an image."""


class WriteError(NoiseEstError):
    """An output cannot be written."""
