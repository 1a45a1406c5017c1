"""Named kinds of scene, detector or later step, each with its share of the draws."""

from collections.abc import Callable, Collection
from typing import Any, Generic, TypeVar

import numpy as np

from noiseest.synthesis.camera import Dice

Kind = TypeVar("Kind", bound=Callable[..., Any])


class Catalogue(Generic[Kind]):
    def __init__(self) -> None:
        self.kinds: dict[str, Kind] = {}
        self.shares: dict[str, float] = {}

    def kind(self, share: float) -> Callable[[Kind], Kind]:
        """Register a function under its own name."""

        def register(function: Kind) -> Kind:
            self.kinds[function.__name__], self.shares[function.__name__] = function, share
            return function

        return register

    def draw(self, dice: Dice, among: Collection[str] = ()) -> str:
        """Return the name of a kind: any, or one `among` these."""
        names = [name for name in self.kinds if not among or name in among]
        shares = np.array([self.shares[name] for name in names])
        return names[dice.rng.choice(len(names), p=shares / shares.sum())]
