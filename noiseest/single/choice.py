"""From the network's prediction to the final noise field.

1. A model is chosen: by the user's `noise` or `nu`, else by the pixels' tails, else by the network's traits.
2. `calibration` joins that model's fit with the prediction, and gives the result its interval.
3. With `coils`, the field of the magnitude is then turned into that of one receiver channel.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.chroma import chroma_spectrum
from noiseest.field.covariance import slant_of
from noiseest.field.field import NoiseField
from noiseest.field.finding import Finding
from noiseest.field.spectrum import LEAST_CORRELATION
from noiseest.network.lattice import BLOCK
from noiseest.network.prediction import LINE_CHANCE, NEGLIGIBLE_CHANCE, Prediction
from noiseest.settings import Settings
from noiseest.single import calibration, magnitude, photon
from noiseest.single.ambiguous import with_grain
from noiseest.single.fit import Fit
from noiseest.single.likelihood import measure as likelihood
from noiseest.single.likelihood.clipped import as_clipped_noise
from noiseest.single.tails import TailTest, measure_tails
from noiseest.studentt.state import NU_MAX
from noiseest.survey.blocks import ABOVE

# The chance of the Student-t model, once the pixels have shown heavy tails and independent neighbours.
HEAVY_TAIL_CHANCE = 0.95
# The noise of a mostly clipped image is unknown if its interval reaches further down than this, in log std.
MOST_CLIPPED_UNCERTAINTY = 0.2
# If this share of the pixels lie on a limit, the noise may be clipped, whatever it looks like.
PILE_SHARE = 0.15
# Rounding hides noise below this share of the step between levels, unless that step is one photon.
LEAST_NOISE_IN_STEPS = 0.25
# A JPEG has rounded most of the noise to 0 if what is left is less than this share of its step.
LEAST_NOISE_IN_JPEG_STEPS = 0.25
# Stripes below this share of the variance always count as noise. Stronger ones count if the network's chance of
# stripes exceeds 0.5. From LEAST_STRIPE_CHANCE to 0.5 they get the doubt `banding`, and below that they are scene.
SLIGHT_STRIPE_SHARE, LEAST_STRIPE_CHANCE = 0.05, 0.15
# The standard error that texture gives the log of the summed autocorrelation, in one image.
CORRELATION_SUM_ERROR = 0.15
# Enough blocks to detect a difference of about 0.05 in correlation along the diagonals (a "slant").
SLANT_BLOCKS = 32


def noise_field(prediction: Prediction, settings: Settings, raw: bool = False) -> NoiseField:
    """Return the field that a prediction leads to. A `raw` plane, from a mosaic, has independent pixels."""
    if raw and settings.noise == "auto" and not settings.quick and not prediction.traits.may_be_linear:
        settings = replace(settings, noise="white")
    field = calibrated_field(prediction, settings)
    field = replace(field, curve=replace(field.curve, skewness=field.residuals.skewness()))
    if settings.coils:
        field = magnitude.per_channel(field, prediction, settings.coils)
    elif not raw and magnitude.is_likely(prediction):
        # Its noise rises from the air to the tissue, but that slope is no gain.
        field = replace(field, is_magnitude=True).without_gain().with_findings(Finding("magnitude"))
    field = with_sharing(field, prediction, settings)
    if field.method == "likelihood" and settings.noise == "auto" and not settings.coils:
        field = with_grain(field, prediction)
    field = with_photon_spread(field)
    is_rounded_away = prediction.std < LEAST_NOISE_IN_JPEG_STEPS * prediction.jpeg_step
    return field.with_findings(Finding("compressed")) if is_rounded_away else field


def with_photon_spread(field: NoiseField) -> NoiseField:
    """Where a photon spreads over several pixels, make the gain its sum over all of them."""
    if not (field.spectrum.correlated and field.curve.is_line):
        return field
    curve = field.curve.spread_by(field.spectrum.sum_of_correlations(), CORRELATION_SUM_ERROR)
    return replace(field, curve=curve)


def calibrated_field(prediction: Prediction, settings: Settings) -> NoiseField:
    """Choose a model, fit it, and weigh that fit against the prediction."""
    tails, forced = measure_tails(prediction), forced_method(settings)
    method = forced or ("learned" if settings.quick else likeliest_method(prediction, tails))
    has_clipped_peak = prediction.survey.clipped_share > PILE_SHARE and prediction.colour_correlation is None
    if has_clipped_peak and not forced and not settings.quick:
        with suppress(NoEstimateError):
            # The network measures the clipped pixels, so it cannot judge the noise before clipping.
            clipped = as_clipped_noise(prediction, settings.nu)
            # If the level varies, prefer the ordinary likelihood fit where its model holds.
            if clipped and not (clipped.uneven and method == "likelihood"):
                return clipped.field
    try:
        fit = fit_of(method, prediction, tails, settings.nu)
        # A line without a slope is white noise, whose rounding only the likelihood allows for.
        has_no_slope = method == "photon" and fit and not fit.field.curve.variance.degree()
        if has_no_slope and not forced and prediction.traits.student > NEGLIGIBLE_CHANCE:
            fit = fit_of("likelihood", prediction, tails, settings.nu)
    except NoEstimateError:  # the fit's small blocks hold nothing that it can use
        if forced:
            raise
        fit = None
    field = calibration.calibrated(prediction, tails, fit, settings, bool(forced))
    check_shows_noise(field, prediction)
    return field


def fit_of(method: str, prediction: Prediction, tails: TailTest | None, nu: float | None) -> Fit | None:
    if method == "learned":
        return None
    fit = photon.measure(prediction) if method == "photon" else likelihood.measure(prediction, nu, tails)
    # A Student-t fit measures the std of any other law too. A line that misses its bins measures nothing.
    return replace(
        fit, chance=0.0 if method == "photon" and fit.misfit else chance_of(method, prediction, tails)
    )


def forced_method(settings: Settings) -> str | None:
    if settings.noise == "auto":
        return None if settings.nu is None or settings.nu >= NU_MAX or settings.quick else "likelihood"
    return {"white": "likelihood", "photon": "photon", "correlated": "learned"}[settings.noise]


def likeliest_method(prediction: Prediction, tails: TailTest | None) -> str:
    """Return the method whose model is likeliest. Of two that fit, the Student-t one wins, as it gives a tail."""
    student, linear = (chance_of(method, prediction, tails) for method in ("likelihood", "photon"))
    if student > max(min(linear, 0.5), NEGLIGIBLE_CHANCE):
        return "likelihood"
    return "photon" if linear > LINE_CHANCE else "learned"


def chance_of(method: str, prediction: Prediction, tails: TailTest | None) -> float:
    """Return the probability that a method's model holds. On the tails, the pixels overrule the network."""
    traits, heavy = prediction.traits, bool(tails and tails.is_heavy)
    if method == "photon":
        # A variance that equals the mean is seldom chance.
        return 0.0 if heavy else max(traits.linear, 0.5 * photon.may_be_counts(prediction))
    return max(traits.student, HEAVY_TAIL_CHANCE * bool(heavy and tails and tails.independent))


def check_shows_noise(field: NoiseField, prediction: Prediction) -> None:
    survey = prediction.survey
    if (
        field.method == "learned"
        and prediction.std < LEAST_NOISE_IN_STEPS * survey.sensor.step
        and not photon.may_be_counts(prediction)
    ):
        raise NoEstimateError("The image shows no noise: its flat parts are smooth to within their rounding.")
    if survey.share_of(ABOVE) > 0.5 and field.uncertainty.below > MOST_CLIPPED_UNCERTAINTY:
        raise NoEstimateError(
            "The image is mostly clipped, and what is left cannot be told from the scene. Record it less brightly."
        )


def with_sharing(field: NoiseField, prediction: Prediction, settings: Settings) -> NoiseField:
    """Add the row and column noise, and the correlation between colours, to the spectrum."""
    shares, chance = prediction.stripe_shares, prediction.traits.striped
    is_noise = sum(shares) < SLIGHT_STRIPE_SHARE or chance > 0.5
    spectrum = replace(
        field.spectrum,
        correlated=field.spectrum.correlated or settings.noise == "correlated",
        stripes=(shares[0] / max(sum(shares), 1), shares[1] / max(sum(shares), 1)) if is_noise else None,
        colours=prediction.colour_correlation,
        chroma=chroma_spectrum(prediction.opponent_powers, field.spectrum.correlated),
    ).with_slant(None if settings.quick else slant_in(prediction))
    field = replace(field, spectrum=spectrum)
    return field.with_findings(Finding("banding")) if not is_noise and chance > LEAST_STRIPE_CHANCE else field


def slant_in(prediction: Prediction) -> Array | None:
    """Return the asymmetry of the two diagonals' correlations, unless the flattest blocks' texture explains it."""
    count = min(len(prediction.trust) // 2, SLANT_BLOCKS)
    least = LEAST_CORRELATION + float(np.median(np.sort(prediction.texture)[: count + 1]))
    return (
        slant_of(prediction.plainest_residuals(count).reshape(-1, BLOCK, BLOCK), least) if count > 1 else None
    )
