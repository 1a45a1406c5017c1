import numpy as np
import pytest
from samples import INSTRUMENTS, sample

from noiseest.methods.learned.network import forward
from noiseest.synthesis.camera import Dice


@pytest.mark.parametrize("name", INSTRUMENTS)
def test_two_exposures_share_their_scene_and_not_their_noise(name):
    first, second = INSTRUMENTS[name][0](Dice(np.random.default_rng(2))).pair
    assert first.mean() == pytest.approx(second.mean(), rel=0.02, abs=0.5)
    assert np.isfinite(first).all() and not np.array_equal(first, second)


def test_a_few_steps_learn_and_numpy_agrees_with_the_trainer():
    torch = pytest.importorskip("torch", reason="needs the extra noiseest[train]")
    from model import loss
    from train import batch, export, fit

    made = [sample((0, index)) for index in range(16)]
    samples = {key: np.array([one[key] for one in made]) for key in made[0]}
    features, by_brightness, by_place, truth, labels = batch(samples, np.arange(8), slice(None))
    losses = []
    for steps in (10, 60):
        network = fit(samples, steps, 0)
        with torch.no_grad():
            local, row = network(features, (by_brightness, by_place))
        losses.append(float(loss(local, row, truth, labels)[0]))
    assert losses[1] < 0.8 * losses[0]
    for index in range(8):
        ours = forward(
            export(network), features[index].numpy(), (by_brightness[index].numpy(), by_place[index].numpy())
        )
        np.testing.assert_allclose(ours[0], local[index], atol=2e-3)
        np.testing.assert_allclose(ours[1], row[index], atol=2e-3)
