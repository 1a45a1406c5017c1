import calibrate
import numpy as np
import pytest
from detectors import DETECTORS
from patterns import SIDE, add_photographs, crop, library
from PIL import Image
from samples import sample
from scenes import SCENES, make_scene
from scipy import special, stats
from steps import STEPS

from noiseest.field.field import Uncertainty
from noiseest.network.layers import forward
from noiseest.single.calibration import LogLevel
from noiseest.synthesis.camera import Dice

SCENE = np.linspace(0.1, 0.8, SIDE, dtype=np.float32) * np.ones((1, SIDE, 1), np.float32)


def dice(seed=2):
    return Dice(np.random.default_rng(seed))


def check_truth(shots):
    """A variance that is stated must be that which the two exposures show."""
    first, second = shots.pair
    assert np.isfinite(shots.pair).all() and not np.array_equal(first, second)
    if shots.variance is not None and shots.tail == 0:
        assert shots.true_variance().mean() == pytest.approx(
            np.mean((first - second) ** 2) / 2, rel=0.15, abs=0.1
        )


@pytest.mark.parametrize("name", SCENES.kinds)
def test_a_scene_is_planes_of_light(name):
    scene = make_scene(name, dice())
    assert scene.shape in ((1, SIDE, SIDE), (3, SIDE, SIDE))
    assert 0 <= scene.min() < scene.max() < 50


@pytest.mark.parametrize("name", DETECTORS.kinds)
def test_two_exposures_share_their_scene_and_not_their_noise(name):
    shots = DETECTORS.kinds[name](SCENE, dice())
    check_truth(shots)
    assert np.corrcoef(np.median(shots.pair[:, 0], axis=1))[0, 1] > 0.5


@pytest.mark.parametrize("name", sorted(set(STEPS.kinds) - {"clipped"}))  # its truth is that before clipping
def test_a_later_step_keeps_the_truth_true(name):
    check_truth(STEPS.kinds[name](DETECTORS.kinds["gaussian"](SCENE, dice()), dice(3)))


def test_a_few_steps_learn_and_numpy_agrees_with_the_trainer():
    torch = pytest.importorskip("torch", reason="needs the extra noiseest[train]")
    from model import loss
    from train import batch, export, fit, untrained

    made, images = [sample((0, index)) for index in range(12)], np.arange(12)
    samples = {key: np.array([one[key] for one in made]) for key in made[0]}
    drawn, network = batch(samples, images), untrained(samples, images, 0)
    before = loss(network(drawn), drawn).item()
    assert list(fit(network, samples, images, 30, 0))[-1] == 30
    with torch.no_grad():
        outputs = network(drawn)
    assert loss(outputs, drawn).item() < 0.7 * before
    for index in np.flatnonzero(samples["whole"][:, 0] == drawn.features.shape[1])[:4]:
        groups = tuple(part[index].numpy() for part in drawn.groups)
        for ours, theirs in zip(
            forward(export(network), drawn.features[index].numpy(), groups), outputs, strict=False
        ):
            np.testing.assert_allclose(ours, theirs[index], atol=5e-3)


def test_a_folder_of_pictures_becomes_scenes(tmp_path):
    Image.new("RGB", (300, 300), (255, 0, 51)).save(tmp_path / "picture.png")
    shelf = library()["photographs"]
    own, shelf[:] = shelf[:], []
    try:
        add_photographs([tmp_path / "picture.png"])
        np.testing.assert_allclose(
            crop("photographs", dice(), 1, 1).mean(axis=(1, 2)), [1, 0, 0.2], atol=0.01
        )
    finally:
        shelf[:] = own


def test_the_calibration_recovers_the_numbers_behind_its_trials():
    rng, count = np.random.default_rng(0), 6000
    signs = np.column_stack([np.ones(count), rng.normal(size=count)])
    holds = rng.random(count) < special.expit(signs @ [1.0, 2.0])
    truths = rng.normal(0, 0.1, count)
    fitted = truths + np.where(holds, rng.normal(0, 0.01, count), 0.9 * rng.standard_t(4, count))
    trials = [
        calibrate.Trial(truth, Uncertainty(0.1, 0.2), LogLevel(centre, Uncertainty.of(0.01)), sign, held)
        for truth, centre, sign, held in zip(truths, fitted, signs, holds, strict=True)
    ]
    beyond = stats.norm.isf(calibrate.OUTSIDE)
    assert calibrate.widening(trials) == pytest.approx(beyond, rel=0.05)
    log_odds, misfit_error = calibrate.odds_and_misfit(trials)
    assert (*log_odds, misfit_error) == pytest.approx((1, 2, 0.9), rel=0.1)


def test_a_trial_of_the_calibration_has_its_truth_near_the_prediction():
    trials = [one for index in range(8) if (one := calibrate.trial((1000, index)))]
    assert len(trials) >= 6 and any(one.fitted for one in trials)
    assert np.median([abs(one.truth) for one in trials]) < 0.1
