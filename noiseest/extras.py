"""Libraries that only an extra installs."""

import sys
from importlib import import_module
from types import ModuleType

from noiseest.errors import NoiseEstError


def require(module: str, extra: str, what: str) -> ModuleType:
    """Import a module, or say which extra `what` needs."""
    try:
        return import_module(module)
    except ImportError:
        python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
        raise NoiseEstError(
            f'{what} needs the extra noiseest[{extra}]. Install it with: {python} -m pip install "noiseest[{extra}]"'
        ) from None
