"""Fit the numbers that turn the network's prediction and a model's fit into an interval, and write them.

The images are simulated from another seed than the training's, and with photographs that it did not use.
"""

import json
import math
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import click
import numpy as np
from patterns import use_unseen_photographs
from samples import simulate, targets
from scipy import optimize, special

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.field.field import Uncertainty
from noiseest.network.reading import predict
from noiseest.single import calibration, choice
from noiseest.single.tails import measure_tails
from noiseest.survey.survey import survey_plane
from noiseest.synthesis.camera import Dice

OUTPUT = Path(__file__).parents[1] / "noiseest" / "single" / "calibration.json"
# The share of the truths that each end of a 95 % interval leaves outside.
OUTSIDE = 0.025
# A fit was misled if it is this many standard errors off.
MISLED = 3


@dataclass(frozen=True)
class Trial:
    """One simulated image, or its green, since each colour reports an interval.

    Levels are logarithms, and count from the network's.
    """

    truth: float
    predicted: Uncertainty
    fitted: calibration.LogLevel | None = None
    signs: Array | None = None  # of whether the fit's model holds
    modelled: bool = True  # whether the simulated noise follows that model


def trial(seed: tuple[int, int]) -> Trial | None:
    """Return None for an image without an estimate, and for one whose repeated lines the survey drops."""
    simulation = simulate(Dice(np.random.default_rng(seed)))
    try:
        surveys = [survey_plane(plane, simulation.usable, None, None) for plane in simulation.image]
        if any(survey.pixels.shape != simulation.image.shape[1:] for survey in surveys):
            return None
        middle = len(surveys) // 2
        prediction = predict(surveys, simulation.tables)[middle]
        lattice, blocks = prediction.lattice, prediction.blocks
        log_variances, _ = targets(simulation, surveys, lattice, blocks.unit, surveys[middle].sensor.step)
        variances = np.exp(log_variances[:, middle])
        truth = math.log(variances @ lattice.present / (blocks.variance @ lattice.present)) / 2
        tails = measure_tails(prediction)
        fit = choice.fit_of(choice.likeliest_method(prediction, tails), prediction, tails, None)
    except NoEstimateError:
        return None
    if fit is None:
        return Trial(truth, prediction.uncertainty)
    return Trial(
        truth,
        prediction.uncertainty,
        calibration.level_of_fit(fit.field, prediction),
        calibration.signs_of_fit(fit),
        simulation.shots.linear if fit.field.method == "photon" else simulation.shots.student,
    )


def widening(trials: list[Trial]) -> float:
    """Return the least factor that leaves at most `OUTSIDE` beyond either end, as in split conformal prediction."""
    below, above = np.transpose(
        [(-one.truth / one.predicted.below, one.truth / one.predicted.above) for one in trials]
    )
    return float(np.quantile([below, above], 1 - OUTSIDE, axis=1).max())


def odds_and_misfit(trials: list[Trial]) -> tuple[tuple[float, ...], float]:
    """Return the logistic regression of whether a model holds, and the standard error of the fits that were misled.

    A model holds if the noise follows it, and the scene has not led its fit beyond its stated error.
    """
    fits = [(one, one.fitted) for one in trials if one.fitted]
    signs, modelled = np.array([one.signs for one, _ in fits]), np.array([one.modelled for one, _ in fits])
    missed, stated = np.transpose([(fit.centre - one.truth, fit.uncertainty.error) for one, fit in fits])
    misled = np.abs(missed) > MISLED * np.hypot(stated, calibration.REFERENCE_ERROR)
    holds = modelled & ~misled

    def cost_of_odds(coefficients: Array) -> float:
        return -special.log_expit(np.where(holds, 1, -1) * (signs @ coefficients)).mean()

    def cost_of_error(error: float) -> float:
        return -np.log(calibration.error_density(missed, np.hypot(stated, error)))[misled].mean()

    log_odds = optimize.minimize(cost_of_odds, np.zeros(signs.shape[1])).x
    return tuple(log_odds.tolist()), float(optimize.minimize_scalar(cost_of_error, bounds=(0, 2)).x)


@click.command(help=__doc__)
@click.option("--images", default=8000, show_default=True, help="Simulated images.")
@click.option("--seed", default=1000, show_default=True, help="It must differ from that of the training.")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    default=OUTPUT,
    help="By default the package's own.",
)
def main(images: int, seed: int, output: Path) -> None:
    with ProcessPoolExecutor(initializer=use_unseen_photographs) as pool:
        trials = [
            one for one in pool.map(trial, ((seed, index) for index in range(images)), chunksize=20) if one
        ]
    fitted = calibration.Calibration(widening(trials), *odds_and_misfit(trials))
    text = json.dumps({name: np.round(value, 2).tolist() for name, value in asdict(fitted).items()})
    output.write_text(text + "\n")
    click.echo(f"Wrote {output}: {text}")


if __name__ == "__main__":
    main()
