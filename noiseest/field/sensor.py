"""What a ladder of flat fields tells of a sensor."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LadderStep:
    """One exposure of the ladder. `deviation` is its signal's from the fitted line, as a share of that."""

    mean: float
    std: float
    deviation: float | None


@dataclass(frozen=True)
class SensorFigures:
    """A sensor's figures by the standard EMVA 1288. Each is None where the frames do not show it.

    `read_noise`, `dsnu` and `saturation_capacity` are in electrons, `prnu` and `linearity_error` are shares, and
    `snr_max` and `dynamic_range` are ratios. `linearity_basis` says what stood for the light: "exposure_time" or
    "equal_steps". `dark_mean` is the pixel value of no light.
    """

    dsnu: float | None
    prnu: float | None
    saturation_capacity: float | None
    linearity_error: float | None
    snr_max: float | None
    dynamic_range: float | None
    linearity_basis: str | None
    dark_mean: float | None
    steps: tuple[LadderStep, ...]
    read_noise: float | None
