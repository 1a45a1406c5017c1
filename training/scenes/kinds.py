"""The catalogue of scenes."""

from collections.abc import Callable

from catalogue import Catalogue

from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice

SCENES: Catalogue[Callable[[Dice], Array]] = Catalogue()
