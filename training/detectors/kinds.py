"""The catalogue of detectors."""

from collections.abc import Callable

from catalogue import Catalogue
from shots import Shots

from noiseest.arrays import Array
from noiseest.synthesis.camera import Dice

DETECTORS: Catalogue[Callable[[Array, Dice], Shots]] = Catalogue()
