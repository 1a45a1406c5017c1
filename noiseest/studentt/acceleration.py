"""Ways to drive a step: plainly, by SQUAREM or by DAAREM."""

import math

import numpy as np

from noiseest.arrays import Array
from noiseest.studentt.state import FitState, Samples, try_parameters
from noiseest.studentt.steps import IterationStep

# Halving SQUAREM's step length this often has brought it next to two plain steps, which are then taken.
MAX_BACKTRACKS = 8
# DAAREM's constants, as Henderson and Varadhan (2019) suggest them.
EPSILON, ALPHA, KAPPA, MAX_MEMORY = 0.01, 1.2, 25, 10
# The damping needs only a few digits.
DAMPING_STEPS = 6


class Driver:
    """Takes plain steps. Subclasses extrapolate, and fall back on a plain step where that fails."""

    cost = 1  # base steps per call

    def __init__(self, step: IterationStep) -> None:
        self.step = step

    def __call__(self, samples: Samples, state: FitState) -> tuple[FitState, FitState]:
        """Return the states before and after the last step. The stopping rule compares the two."""
        return state, self.step(samples, state)

    def keep(self, rows: Array) -> None:
        """Forget all but these rows."""

    def try_vector(self, samples: Samples, state: FitState, vector: Array) -> FitState:
        d = samples.d
        nu = np.exp(vector[:, 0].clip(-30, 30)) if self.step.free_nu else state.nu
        return try_parameters(samples, state, nu, vector[:, 1 : 1 + d], vector[:, 1 + d :].reshape(-1, d, d))


def as_vector(state: FitState) -> Array:
    """Lay the parameters out in a line. Extrapolating log(nu) keeps nu positive."""
    return np.column_stack([np.log(state.nu), state.mu, state.scatter.reshape(len(state.nu), -1)])


class Squarem(Driver):
    """Squared extrapolation (Varadhan and Roland, 2008)."""

    cost = 3

    def __call__(self, samples: Samples, state: FitState) -> tuple[FitState, FitState]:
        once = self.step(samples, state)
        best = self.step(samples, once)
        origin = as_vector(state)
        first = as_vector(once) - origin
        second = as_vector(best) - origin - 2 * first
        length = np.linalg.norm(first, axis=1) / np.maximum(np.linalg.norm(second, axis=1), 1e-100)
        pending = (length > 1) & (best.objective > -np.inf)
        for _ in range(MAX_BACKTRACKS):
            if not pending.any():
                break
            vector = origin + 2 * length[:, None] * first + length[:, None] ** 2 * second
            trial = self.try_vector(samples, state, vector)
            better = pending & (trial.objective < state.objective)
            best = best.replace(better, trial.take(better))
            pending &= ~better
            length = (length + 1) / 2
        return best, self.step(samples, best)


class Daarem(Driver):
    """Damped Anderson acceleration with restarts and epsilon-monotonicity (Henderson and Varadhan, 2019)."""

    def __init__(self, step: IterationStep) -> None:
        super().__init__(step)
        self.points: list[Array] = []
        self.moves: list[Array] = []
        self.successes = self.checkpoint = np.empty(0)

    def keep(self, rows: Array) -> None:
        self.points = [point[rows] for point in self.points]
        self.moves = [move[rows] for move in self.moves]
        self.successes, self.checkpoint = self.successes[rows], self.checkpoint[rows]

    def __call__(self, samples: Samples, state: FitState) -> tuple[FitState, FitState]:
        plain = self.step(samples, state)
        point = as_vector(state)
        move = as_vector(plain) - point
        self.points.append(point)
        self.moves.append(move)
        if len(self.points) == 1:
            self.successes, self.checkpoint = np.zeros(len(point)), plain.objective
            return state, plain

        point_changes = np.diff(np.stack(self.points, axis=2))
        move_changes = np.diff(np.stack(self.moves, axis=2))
        share = 1 / (1 + ALPHA ** (KAPPA - self.successes))
        mix = damped_least_squares(move_changes, move, share)
        trial = self.try_vector(samples, state, point + move - np.vecdot(point_changes + move_changes, mix))
        accepted = (trial.objective <= state.objective + EPSILON) & (plain.objective > -np.inf)
        new = plain.replace(accepted, trial.take(accepted))
        self.successes = self.successes + accepted

        memory = min(math.ceil(point.shape[1] / 2), MAX_MEMORY)
        if len(self.points) > memory:
            worse = new.objective > self.checkpoint
            self.successes = np.maximum(self.successes - memory * worse, -2 * KAPPA)
            self.checkpoint, self.points, self.moves = new.objective, [point], [move]
        return state, new


def damped_least_squares(matrix: Array, target: Array, share: Array) -> Array:
    """Return the ridge solution, of shape (rows, 1, m), with `share` of the plain one's squared norm."""
    left, singular, right = np.linalg.svd(matrix, full_matrices=False)
    largest = np.maximum(singular[:, :1], 1e-100)
    kept = singular > 1e-7 * largest
    singular = np.where(kept, singular / largest, 1)
    projected = kept * singular * (target[:, None] @ left)[:, 0] / largest
    wanted = np.sqrt(share) * np.linalg.norm(projected / singular**2, axis=1)
    ridge = np.zeros_like(share)
    for _ in range(DAMPING_STEPS):  # Newton's method on 1 / norm, which is almost linear in the ridge
        damped = singular**2 + ridge[:, None]
        norm = np.linalg.norm(projected / damped, axis=1)
        slope = (projected**2 / damped**3).sum(axis=1)
        ridge += (norm - wanted) * norm**2 / np.maximum(wanted * slope, 1e-300)
    return (projected / (singular**2 + ridge[:, None]))[:, None] @ right


DRIVERS = {"none": Driver, "squarem": Squarem, "daarem": Daarem}
