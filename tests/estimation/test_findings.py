"""Findings are worded last, for each reader, and no figure depends on them."""

import ast
import pickle
import sys
from pathlib import Path
from string import Formatter

import numpy as np
import pytest
from scipy import ndimage

import noiseest
from noiseest import denoise, estimate, estimate_repeats
from noiseest.estimation import messages
from noiseest.field.field import NoiseField
from noiseest.field.finding import Finding


def without_warnings(value):
    if isinstance(value, dict):
        return {key: without_warnings(item) for key, item in value.items() if key != "warnings"}
    return [without_warnings(item) for item in value] if isinstance(value, list) else value


def magnitude(rng):
    body = np.hypot(*np.indices((128, 128)) - 64) < 40
    return np.hypot(rng.normal(100 * body, 5), rng.normal(0, 5, body.shape))


def flashes(rng):
    spots = ndimage.gaussian_filter(300.0 * (rng.random((4, 96, 96)) < 0.006), (0, 1.3, 1.3))
    return rng.poisson(np.linspace(20, 60, 96) + spots)


def salted(rng):
    image = rng.normal(120, 10, (96, 128)).round().astype("uint8")
    return np.where(rng.random(image.shape) < 0.01, 255 * (image % 2), image)


def rippled_movie(rng):
    y, x = np.indices((96, 96))
    return rng.normal(100 + 6 * np.sin(0.9 * x + 0.4 * y + rng.uniform(0, 7, (6, 1, 1))), 5)


CASES = {
    "ripple": (estimate, rippled_movie),
    "magnitude": (estimate, magnitude),
    "poor_fit": (estimate, lambda rng: rng.laplace(size=(128, 128))),
    "impulses": (estimate, salted),
    "changing": (estimate_repeats, flashes),
    "unequal_frames": (estimate_repeats, lambda rng: rng.normal(0, [[[1]]] * 4 + [[[3]]], (5, 64, 64))),
}


@pytest.mark.parametrize("code", CASES)
def test_with_every_warning_suppressed_no_number_changes(rng, monkeypatch, code):
    measure, draw = CASES[code]
    pixels = draw(rng)
    told = measure(pixels, curve=True)
    assert code in [warning.code for warning in told.warnings]
    monkeypatch.setattr(NoiseField, "with_findings", lambda field, *findings: field)
    for name, module in list(sys.modules.items()):
        if name.startswith("noiseest.estimation") and hasattr(module, "worded"):
            monkeypatch.setattr(module, "worded", lambda *findings: ())
    silent = measure(pixels, curve=True)
    assert not silent.warnings
    assert without_warnings(silent.to_dict()) == without_warnings(told.to_dict())
    if code == "impulses":
        assert np.array_equal(denoise(pixels, like=silent), denoise(pixels, like=told))


def test_each_reader_gets_a_remedy_that_it_can_follow():
    (warning,) = messages.worded(Finding("changing.moved", share=0.4))
    warning = warning.after("In red: ")
    cause = (
        "In red: 40% of the scene moves or blinks between frames, which hides its noise or passes for more. "
    )
    still = cause + "Go by the interval, or choose a part that holds still"
    assert (warning.code, warning.kind) == ("changing", "doubt")
    assert warning.message == still + " with roi= or mask=."
    assert warning.for_shell() == warning.for_shell(["--roi", "--mask"]) == still + " with --roi or --mask."
    assert warning.for_page() == warning.for_shell(["--mask"]) == still + "."


def test_an_error_names_the_options_of_its_reader(noisy):
    with pytest.raises(noiseest.InputError) as raised:
        estimate(noisy, roi=(0, 0, 999, 9))
    error, cause = (
        pickle.loads(pickle.dumps(raised.value)),
        "The region 0 0 999 9 reaches outside the image, which is 128x96.",
    )
    assert str(error) == f"{cause} Give roi= as x, y, width and height."
    assert error.for_shell(["--roi"]) == f"{cause} Give --roi as x, y, width and height."
    assert error.for_shell(["--mask"]) == cause


def test_only_the_remedy_for_the_shell_names_its_options():
    for wording in messages.WORDINGS.values():
        assert "--" not in wording.cause + wording.plain + wording.python
        assert all(option in wording.shell for option in wording.options)


def test_every_finding_has_its_words():
    """Rare findings are raised by no other test, and a missing entry would cost a user the result."""
    calls = [
        node
        for path in Path(noiseest.__file__).parent.rglob("*.py")
        if "Finding(" in (source := path.read_text(encoding="utf-8"))
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "Finding"
    ]
    plain = [call for call in calls if isinstance(call.args[0], ast.Constant)]
    assert len(plain) > 30
    for call in plain:
        names = [keyword.arg for keyword in call.keywords]
        assert call.args[0].value in messages.WORDINGS
        if None not in names:
            needed = {
                name
                for _, name, _, _ in Formatter().parse(messages.WORDINGS[call.args[0].value].cause)
                if name
            }
            assert needed <= set(names)
