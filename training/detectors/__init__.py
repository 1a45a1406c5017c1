"""Detectors. A kind is a function from a scene and dice to two exposures.

A scene is (channels, SIDE, SIDE). A stack of them has one more axis in front, and all its planes get the same settings.
"""

from detectors import additive, cameras, counters, scanners
from detectors.kinds import DETECTORS

__all__ = ["DETECTORS", "additive", "cameras", "counters", "scanners"]
