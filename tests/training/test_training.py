import numpy as np
import pytest
from detectors import DETECTORS
from patterns import SIDE
from samples import sample
from scenes import SCENES, make_scene
from steps import STEPS

from noiseest.network.layers import forward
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
