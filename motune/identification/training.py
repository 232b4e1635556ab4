"""Fit the weights of one structure: first one step ahead, then on free-run error."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag
from scipy.optimize import least_squares
from scipy.signal import lfilter

from motune.identification.law import RUNAWAY, Regression

_LEAST_BYPASS_PENALTY = 0.03  # or a network's linear part drifts to instability, offset by its neurons
_LINEAR_PENALTY = 1e-10  # only keeps a linear fit defined when regressors repeat each other
_ONE_STEP_EVALUATIONS = 15


@dataclass(frozen=True)
class Trained:
    """Weights, the first outputs fitted with them, their free run, and the sum of squares that was minimised."""

    weights: np.ndarray
    first: np.ndarray
    run: np.ndarray
    cost: float


def fit_linear(regression: Regression, used: np.ndarray, evaluations: int, guess: np.ndarray | None = None) -> Trained:
    """The ARX weights with the least free-run error on the `used` samples, from `guess` or the one-step fit."""
    if guess is None:
        guess = np.linalg.lstsq(regression.measured_regressors[used], regression.measured[used], rcond=1e-10)[0]
        guess = _stabilised(guess, regression.structure.na)
    trainer = Trainer(regression, used, guess, regression.measured)
    rough = trainer.refine(trainer.at(guess), _LINEAR_PENALTY, evaluations)
    # Only now is the model's own error known, and with it how far the first outputs may move.
    return Trainer(regression, used, rough.weights, rough.run).refine(rough, _LINEAR_PENALTY, evaluations // 2)


class Trainer:
    """Fits weights = linear model + basis @ shift, with a penalty on |shift|^2.

    The basis decorrelates the regressors and divides by the gain of the output's own feedback. A penalty then means
    the same at any sample time, and a large one gives back the linear model. A network's linear part is kept
    stable; since tanh is bounded, its free run then stays bounded on any bounded input.
    """

    def __init__(self, regression: Regression, used: np.ndarray, linear: np.ndarray, run: np.ndarray) -> None:
        structure = regression.structure
        self._regression, self._used, self._first = regression, used, regression.first
        stable, driving = _stabilised(linear, structure.na), structure.columns - structure.na
        self._reach = 1 / np.abs(lfilter([1.0], np.r_[1.0, -stable[driving:]], np.eye(1, len(run))[0])).sum()
        regressors = regression.regressors(self._first, run)
        # The first outputs are fitted too, but may leave their measurements only by about the noise on them.
        self._first_penalty = max(np.mean((run - regression.measured)[used] ** 2) / (regression.noise + 1e-12), 1.0)
        self._prior = np.r_[stable if structure.neurons else linear, np.zeros(structure.size - structure.columns)]
        self._basis = block_diag(
            self._reach * _whitening(regressors, 1e-2 if structure.neurons else 1e-4),
            # Neurons are whitened only in part: they would otherwise magnify directions that the data barely show.
            *[_whitening(regressors, 0.03)] * structure.neurons,
            self._reach * np.eye(structure.neurons),
        )

    def at(self, weights: np.ndarray) -> Trained:
        """`weights` as they are."""
        run = _bounded_run(self._regression, weights, self._first)
        return Trained(weights, self._first, run, float(np.sum((run - self._regression.measured)[self._used] ** 2)))

    def start(self, random: np.random.Generator, penalty: float) -> Trained:
        """Random neurons fitted one step ahead; or left random, where noise makes that fit run worse."""
        regression, used, structure = self._regression, self._used, self._regression.structure
        neurons = random.uniform(-0.5, 0.5, structure.neurons * structure.columns)
        shift = np.r_[np.zeros(structure.columns), neurons, random.uniform(-0.1, 0.1, structure.neurons)]
        fitted, _ = _minimise(
            lambda trial: (regression.one_step(self._weights(trial)) - regression.measured)[used] / self._reach,
            lambda trial: regression.one_step_jacobian(self._weights(trial))[used] @ self._basis / self._reach,
            shift,
            self._penalties(penalty),
            _ONE_STEP_EVALUATIONS,
        )
        return min((self.at(self._weights(each)) for each in (fitted, shift)), key=lambda each: each.cost)

    def refine(self, start: Trained, penalty: float, evaluations: int) -> Trained:
        """Minimise |free-run error on the used samples|^2 + penalty |shift|^2."""
        regression, size = self._regression, self._regression.structure.size
        latest: dict[bytes, Trained] = {}  # the solver asks for errors and Jacobian at the same point

        def point(trial: np.ndarray) -> Trained:
            if trial.tobytes() not in latest:
                latest.clear()
                weights, first = self._weights(trial[:size]), regression.first + trial[size:]
                latest[trial.tobytes()] = Trained(weights, first, _bounded_run(regression, weights, first), np.nan)
            return latest[trial.tobytes()]

        def jacobian(trial: np.ndarray) -> np.ndarray:
            here = point(trial)
            slopes = regression.free_run_jacobian(here.weights, here.first, here.run)[self._used]
            by_weights, by_first = np.hsplit(slopes, [len(here.weights)])
            return np.hstack([by_weights @ self._basis, by_first])

        best, cost = _minimise(
            lambda trial: (point(trial).run - regression.measured)[self._used],
            jacobian,
            np.r_[np.linalg.solve(self._basis, start.weights - self._prior), start.first - regression.first],
            np.r_[self._penalties(penalty), np.full(len(start.first), self._first_penalty)],
            evaluations,
        )
        return replace(point(best), cost=cost)

    def combine(self, starts: Sequence[Trained], *, average: bool) -> tuple[Regression, Trained]:
        """The best of several starts, or the mean of their laws as one wider layer, with its regression."""
        if not average:
            return self._regression, min(starts, key=lambda each: each.cost)
        members = [self._mean([each])[1] for each in starts]  # now all judged on the same samples
        typical = float(np.median([each.cost for each in members]))
        kept = [each for each in members if each.cost <= 2 * typical]
        # Laws that each run well need not do so as a mean, since the output is fed back: drop those that spoil it.
        tolerable = min(self.at(self._prior).cost, 2 * typical)
        while len(kept) > 1 and self._mean(kept)[1].cost > tolerable:
            kept = min(map(list, combinations(kept, len(kept) - 1)), key=lambda rest: self._mean(rest)[1].cost)
        return self._mean(kept)

    def _mean(self, members: Sequence[Trained]) -> tuple[Regression, Trained]:
        structure = self._regression.structure
        layers, gains = zip(*(structure.split(each.weights) for each in members), strict=True)
        weights = np.r_[
            np.mean([layer[0] for layer in layers], axis=0),
            np.concatenate([layer[1:].ravel() for layer in layers]),
            np.concatenate(gains) / len(members),
        ]
        wide = self._regression.with_neurons(structure.neurons * len(members))
        first = np.mean([each.first for each in members], axis=0)
        run = _bounded_run(wide, weights, first)
        return wide, Trained(weights, first, run, float(np.sum((run - wide.measured)[self._used] ** 2)))

    def _penalties(self, penalty: float) -> np.ndarray:
        structure = self._regression.structure
        penalties = np.full(structure.size, float(penalty))
        if structure.neurons:
            penalties[: structure.columns] = max(penalty, _LEAST_BYPASS_PENALTY)
        return penalties

    def _weights(self, shift: np.ndarray) -> np.ndarray:
        return self._prior + self._basis @ shift


def _bounded_run(regression: Regression, weights: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The free run; or a runaway, if the weights are those of a network that could run away on other inputs."""
    structure = regression.structure
    if structure.neurons and not np.all(np.abs(_poles(weights[: structure.columns], structure.na)) <= 1 + 1e-9):
        return np.full(len(regression.measured), RUNAWAY)
    return regression.free_run(weights, first)


def _poles(linear: np.ndarray, na: int) -> np.ndarray:
    return np.roots(np.r_[1.0, -linear[len(linear) - na :]])


def _whitening(regressors: np.ndarray, floor: float) -> np.ndarray:
    """The matrix that decorrelates the columns, except in directions whose variance is below `floor`."""
    variances, axes = np.linalg.eigh(regressors.T @ regressors / len(regressors))
    return axes / np.sqrt(np.abs(variances) + floor) @ axes.T


def _stabilised(linear: np.ndarray, na: int) -> np.ndarray:
    """ARX weights with any pole outside the unit circle mirrored into it, so that a free run stays finite."""
    poles = _poles(linear, na)
    if np.all(np.abs(poles) <= 1):
        return linear
    mirrored = poles / np.maximum(np.abs(poles), 1) ** 2
    return np.r_[linear[:-na], -np.poly(mirrored)[1:].real]


def _minimise(
    errors: Callable[[np.ndarray], np.ndarray],
    jacobian: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    penalties: np.ndarray,
    evaluations: int,
) -> tuple[np.ndarray, float]:
    """Minimise |errors|^2 + sum of penalties x^2 by Levenberg-Marquardt; return x and that cost.

    The solver is shown the problem rotated so that all residuals but the first vanish. It takes the same steps,
    but factors a small square matrix instead of one with a row per sample.
    """
    count = len(start)

    def rotated_residuals(step: np.ndarray) -> np.ndarray:
        error = errors(start + step)
        return np.r_[np.sqrt(error @ error + penalties @ (start + step) ** 2), np.zeros(count)]

    def rotated_jacobian(step: np.ndarray) -> np.ndarray:
        trial = start + step
        error, slopes = errors(trial), jacobian(trial)
        length = np.sqrt(error @ error + penalties @ trial**2) or 1.0
        first_row = (error @ slopes + penalties * trial) / length
        rest = slopes.T @ slopes + np.diag(penalties) - np.outer(first_row, first_row)
        return np.vstack([first_row, _square_root(rest)])

    found = least_squares(
        rotated_residuals, np.zeros(count), rotated_jacobian, method="lm", x_scale=1.0, ftol=1e-5, max_nfev=evaluations
    )
    return start + found.x, 2 * float(found.cost)


def _square_root(gram: np.ndarray) -> np.ndarray:
    """A matrix R with R'R = gram."""
    try:
        return np.linalg.cholesky(gram).T
    except np.linalg.LinAlgError:  # singular to rounding
        values, vectors = np.linalg.eigh(gram)
        return (vectors * np.sqrt(np.maximum(values, 0))).T
