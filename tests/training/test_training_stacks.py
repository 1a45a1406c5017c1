import calibrate_stacks
import numpy as np
import pytest
from detectors import DETECTORS
from patterns import SIDE
from scipy import stats
from stacks import along
from stacks.changes import CHANGES, LEFT_OUT, make_planes
from stacks.samples import TAUGHT, exposed, sample

from noiseest.stack.network import forward
from noiseest.synthesis.camera import Dice

PLANES = np.linspace(0.1, 0.8, SIDE, dtype=np.float32) * np.ones((4, SIDE, 1), np.float32)


def dice(seed=2):
    return Dice(np.random.default_rng(seed))


@pytest.mark.parametrize("name", CHANGES.kinds)
def test_a_change_gives_planes_of_light(name):
    planes = make_planes(name, np.linspace(0, 1, 4), dice())
    assert planes.shape == (4, SIDE, SIDE) and 0 <= planes.min() < planes.max() <= 1
    assert name == "still" or not np.allclose(planes[0], planes[2])


@pytest.mark.parametrize("name", DETECTORS.kinds)
def test_any_detector_gives_each_plane_noise_of_its_own(name):
    """The planes show one scene, so that two of them differ by as much as two exposures of one do."""
    first, second = exposed(PLANES[:2], name, dice()).pair
    between_planes, between_exposures = np.abs(first[0] - first[1]), np.abs(first[0] - second[0])
    assert np.quantile(between_planes, 0.9) == pytest.approx(np.quantile(between_exposures, 0.9), rel=0.15)


@pytest.mark.parametrize("noise_only", [False, True])
@pytest.mark.parametrize("name", along.MIXINGS.kinds)
def test_mixing_the_planes_keeps_the_truth_true(name, noise_only):
    shots = along.recombined(
        exposed(PLANES, "gaussian", dice()), along.MIXINGS.kinds[name](4, dice()), noise_only
    )
    shown = np.square(shots.pair[0] - shots.pair[1]).mean(axis=(1, 2)) / 2
    assert shots.true_variance().mean(axis=(1, 2)) == pytest.approx(shown, rel=0.05)


def test_a_few_steps_learn_and_numpy_agrees_with_the_trainer():
    torch = pytest.importorskip("torch", reason="needs the extra noiseest[train]")
    from stacks.model import loss
    from train_stacks import batch, export, first_network, fit

    made, stacks = [sample((0, index)) for index in range(4)], np.arange(4)
    samples = {key: np.array([one[key] for one in made]) for key in made[0]}
    drawn, network = batch(samples, stacks), first_network(samples, 0, from_shipped=False)
    before = loss(network(drawn), drawn).item()
    assert list(fit(network, samples, stacks, 12, 0))[-1] == 12
    with torch.no_grad():
        guesses, ends, verdicts = outputs = network(drawn)
    assert loss(outputs, drawn).item() < 0.8 * before
    inputs = [one[0].numpy() for one in (drawn.readings, drawn.context, drawn.present)]
    ours = forward(export(network), *inputs, [groups[0].numpy() for groups in drawn.groups])
    for own, theirs in zip((ours[0][-1], *ours[1:]), (guesses[-1], ends, verdicts), strict=True):
        np.testing.assert_allclose(own, theirs[0], atol=5e-3)


def test_the_calibration_finds_how_much_too_narrow_the_intervals_are(rng):
    errors = rng.normal(0, 0.8, 5000)
    assert calibrate_stacks.widening(np.c_[-errors, errors]) == pytest.approx(
        0.8 * stats.norm.isf(0.025), rel=0.04
    )


def test_the_kinds_that_were_left_out_lie_about_within_their_intervals():
    assert not set(LEFT_OUT) & set(TAUGHT)
    assert np.median([calibrate_stacks.trial(kind, (1000, 0)).max() for kind in LEFT_OUT]) < 1
