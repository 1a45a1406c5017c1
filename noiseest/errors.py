"""Everything the library raises. Each message names the cause and, where there is one, the remedy."""

from collections.abc import Callable, Collection, Mapping
from string import Formatter

# What a remedy calls the tasks that it may recommend, in the shell and in Python.
TASKS = {
    "estimate": ("`noiseest estimate`", "estimate()"),
    "measure_profiles": ("`noiseest profile IMAGES -o FOLDER/`", "measure_profiles()"),
}


class Remedy:
    """Advice that names options. They are spelled last, as a command's flags or as Python's keywords.

    The `text` has {keyword} or {keyword:value} for each option, and {} for each of the `values`.

    >>> remedy = Remedy("Pass {max_pixels} or {noise:white} for {}.", "a.tif")
    >>> remedy.for_shell({}), remedy.for_python()
    ('Pass --max-pixels or --noise white for a.tif.', 'Pass max_pixels= or noise="white" for a.tif.')
    """

    def __init__(self, text: str, *values: object) -> None:
        self.text, self.values = text, values

    @property
    def flags(self) -> dict[str, str]:
        """The flag for each keyword that it names."""
        names = (name for _, name, _, _ in Formatter().parse(self.text) if name and name not in TASKS)
        return {name: "--" + name.replace("_", "-") for name in names}

    def for_shell(self, renamed: Mapping[str, str]) -> str:
        """`renamed` has the flags that are not the usual ones for their keywords."""
        names = {task: shell for task, (shell, _) in TASKS.items()} | self.flags | dict(renamed)
        return self.spelled(lambda name, value: f"{names[name]} {value}".rstrip())

    def for_python(self) -> str:
        return self.spelled(
            lambda name, value: TASKS[name][1] if name in TASKS else f"{name}=" + (value and f'"{value}"')
        )

    def spelled(self, spell: Callable[[str, str], str]) -> str:
        values, text = iter(self.values), ""
        for literal, name, value, _ in Formatter().parse(self.text):
            text += literal
            if name is not None:
                text += spell(name, value or "") if name else str(next(values))
        return text


class NoiseEstError(Exception):
    """Base class of all errors of this library. Its arguments are the message's parts: text, or a `Remedy`."""

    def __str__(self) -> str:
        return " ".join(part.for_python() if isinstance(part, Remedy) else str(part) for part in self.args)

    def for_shell(self, options: Collection[str] | None = None, **renamed: str) -> str:
        """Return the message for a command, without the remedies that need other `options`. None stands for all."""
        parts = []
        for part in self.args:
            if not isinstance(part, Remedy):
                parts.append(str(part))
            elif options is None or set(part.flags.values()) <= set(options):
                parts.append(part.for_shell(renamed))
        return " ".join(parts)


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
