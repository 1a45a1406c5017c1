"""Libraries that only an extra installs."""

from importlib import import_module
from types import ModuleType

from noiseest.errors import NoiseEstError


def require(module: str, extra: str, what: str) -> ModuleType:
    """Import a module, or say which extra `what` needs."""
    try:
        return import_module(module)
    except ImportError:
        raise NoiseEstError(
            f"{what} needs the extra noiseest[{extra}]. In the project's folder, run: pip install '.[{extra}]'"
        ) from None
