"""Whether the other planes of a run help, and if so the field that they give."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from noiseest.arrays import Array
from noiseest.errors import NoEstimateError
from noiseest.estimation.single import estimate_planes
from noiseest.estimation.stack.check import SharedNoiseError, template_of
from noiseest.estimation.stack.course import courses_of
from noiseest.estimation.stack.cutter import Cutter
from noiseest.estimation.stack.member import LEVEL_TILES, MAP_TILES, Stack, spacings_of
from noiseest.estimation.stack.runs import LEAST_STEPS, Run
from noiseest.methods.stack.template import Template
from noiseest.network.lattice import BLOCK
from noiseest.planes import Plane, check_plane
from noiseest.settings import Settings
from noiseest.survey.survey import Survey, survey_plane

# So many successive planes show how far their noise is shared.
TESTED = 64


@dataclass(frozen=True)
class Choice:
    """`stacks` has an entry for each member that shows noise, or none if each plane is better read alone."""

    stacks: dict[int, tuple[Stack, Template]]
    correlation: float | None = None  # between the noise of neighbouring planes
    left_out: tuple[int, ...] = ()  # the other members, if there are any `stacks`
    shared: bool = False  # whether the planes are read alone because they share their noise


def choose(run: Run, settings: Settings) -> Choice:
    # A kind of noise that the user names is fitted to the planes' own pixels.
    named = settings.noise != "auto" or settings.nu not in (None, math.inf) or settings.coils
    if settings.aggregate != "refined" or named:
        return Choice({})
    # A video is decoded from its start, so the planes that are tested lie no further in than need be.
    tested = np.arange(run.count)[min(max(run.count - TESTED, 0) // 2, TESTED) :][:TESTED]
    correlation = None
    try:
        typical, planes, surveys = typical_step(run, tested, settings)
        members = list(surveys)
        cutter = Cutter(run.of_members(members), list(surveys.values()), LEVEL_TILES)
        cutter = replace(cutter, tracked=run.axis == "F" and cutter.drifts(tested[:: len(tested) // 8 + 1]))
        spacings = spacings_of(cutter, tested, settings)
        known = [spacing.correlation for spacing in spacings if spacing.correlation is not None]
        correlation = float(np.mean(known)) if known else None
        if not all(spacing.stride for spacing in spacings):
            raise SharedNoiseError("Even the furthest planes share their noise.")
        stride = max(spacing.stride or 1 for spacing in spacings)
        courses = courses_of(replace(cutter, tiles=max(LEVEL_TILES, 8 * MAP_TILES // run.count)), stride)
        cutter = replace(cutter, tiles=MAP_TILES)
        stacks = [
            Stack(cutter, member, stride, course, spacings[member].unproven)
            for member, course in enumerate(courses)
        ]
        alone = estimate_planes([planes[member] for member in members], None, replace(settings, curve=False))
        found = [template_of(*one, typical, settings) for one in zip(stacks, alone, strict=True)]
        if any(helps for _, helps in found):
            pairs = zip(stacks, (template for template, _ in found), strict=True)
            left_out = tuple(member for member in range(len(planes)) if member not in surveys)
            return Choice(dict(zip(members, pairs, strict=True)), correlation, left_out)
    except NoEstimateError as error:
        return Choice({}, correlation, shared=isinstance(error, SharedNoiseError))
    return Choice({}, correlation)


def typical_step(run: Run, tested: Array, settings: Settings) -> tuple[int, list[Plane], dict[int, Survey]]:
    """Return the middle step, or the next one that shows noise, with its planes and the surveys of those that do."""
    for step in tested[len(tested) // 2 :][:LEAST_STEPS]:
        planes, surveys = run.load(step), {}
        for member, plane in enumerate(planes):
            with suppress(NoEstimateError):  # as for the empty blue of two stains
                check_plane(plane, BLOCK)
                surveys[member] = survey_plane(plane.pixels, plane.usable, settings.range, plane.bounds)
        if surveys:
            return int(step), planes, surveys
    raise NoEstimateError("The middle planes show no noise, or are too small for a tile.")
