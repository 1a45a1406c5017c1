"""Everything the library raises. Each message names the cause and, where there is one, the remedy."""

from collections.abc import Collection


class NoiseEstError(Exception):
    """Base class of all errors of this library.

    `by_option` has further remedies, each under the option that it needs, since not every command has that.
    """

    def __init__(self, message: str | None = None, by_option: dict[str, str] | None = None) -> None:
        super().__init__(message)
        self.by_option = by_option or {}

    def __str__(self) -> str:
        return self.for_shell()

    def for_shell(self, options: Collection[str] | None = None) -> str:
        """Return the message for a command with these options. None stands for all."""
        remedies = (text for option, text in self.by_option.items() if options is None or option in options)
        return " ".join([super().__str__(), *remedies])


class InputError(NoiseEstError, ValueError):
    """An argument, an option or an array is not usable."""


class FitError(NoiseEstError, ValueError):
    """The samples have no maximum-likelihood Student-t law."""


class NoEstimateError(NoiseEstError):
    """The image is valid, but holds no evidence of its noise."""


class ReadError(NoiseEstError):
    """A file cannot be read as an image."""


class LayerError(ReadError):
    """It is not settled which of a file's images to read. The `remedy` has {} for the option that picks one.

    `choices` ends the remedy. It holds the file's own names, so it is no format string.
    """

    def __init__(
        self, cause: str, remedy: str, choices: str = "", by_option: dict[str, str] | None = None
    ) -> None:
        self.cause, self.remedy, self.choices = cause, remedy, choices
        super().__init__(self.naming("--layer"), by_option)

    def naming(self, option: str) -> str:
        """Return the message for a file whose image is picked with this option."""
        return f"{self.cause} {self.remedy.format(option)}{self.choices}."

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return LayerError, (self.cause, self.remedy, self.choices, self.by_option)


class WriteError(NoiseEstError):
    """An output cannot be written."""
