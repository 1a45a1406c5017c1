"""Detectors. A kind is a function from a scene and dice to two exposures."""

from detectors import additive, cameras, counters, scanners
from detectors.kinds import DETECTORS

__all__ = ["DETECTORS", "additive", "cameras", "counters", "scanners"]
