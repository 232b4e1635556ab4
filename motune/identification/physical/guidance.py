"""Keep a model near its logs with a Kalman filter, so that its misses are those of a prediction one row ahead.

An unstable plant cannot be fitted otherwise (Ljung, System Identification, chapter 7: the prediction-error method).
A strong filter also smooths away most local minima, so a poor guess is first fitted under ever weaker ones.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from motune.identification.physical.descent import descended
from motune.identification.physical.misfit import Misfit, Trial
from motune.identification.physical.predictor import Mesh
from motune.identification.physical.system import CLOCK
from motune.model.model import names

_MOST_TUNED = 6  # states whose process noise is chosen one by one


@dataclass(frozen=True, eq=False)
class Guided:
    trial: Trial  # with its gains
    cost: float  # less the logarithm of the innovations' likelihood, but for a constant
    growth: float


class Guide:
    def __init__(self, misfit: Misfit) -> None:
        self.misfit, system, unknowns = misfit, misfit.system, misfit.unknowns
        _, rows, start = next(misfit.prepared(Trial(unknowns.guess, Mesh("explicit"))))
        reach = np.abs(system.slopes(start, *misfit.predictor.arguments(rows[0]))[1]).sum(axis=1)
        # How far each scaled state moves in the logs: a measured one by its spread, and the others in proportion.
        moved = np.minimum(misfit.spread / reach, 1)[(reach > 0) & (misfit.counts > 0)]
        self.sizes = np.zeros(len(system.scale))
        for i, name in enumerate(names(system.model.states)):
            own = misfit.spread[system.signals.index(name)] / system.scale[i] if name in system.signals else None
            self.sizes[i] = 0.0 if name == CLOCK else own or (np.median(moved) if moved.size else 1.0)

    def guided(self, trial: Trial, drift: float | np.ndarray, noise: np.ndarray) -> Guided:
        """`drift` is the process noise of a usual interval, in the states' sizes; `noise` that of the readings."""
        misfit, found = self.misfit, []
        for log, parts in zip(misfit.logs, misfit.prepared(trial), strict=True):
            variances = np.array([self.sizes**2, (drift * self.sizes) ** 2 / log.interval])
            found.append(misfit.predictor.filtered(*parts, trial.mesh, log.seen / noise, variances))
        count, squares = misfit.counts.sum(), sum(each.squares for each in found)
        cost = count * np.log(squares / count) / 2 + sum(each.log_variances for each in found) / 2
        cost, growth = np.nan_to_num([cost + misfit.counts @ np.log(noise), max(e.growth for e in found)], nan=np.inf)
        return Guided(replace(trial, gains=tuple(each.gains for each in found)), cost, growth)

    def led_down(self, trial: Trial) -> Trial:
        for drift in (0.3, 0.3, 0.01, 3e-4):
            weaker = self.guided(trial, drift, 0.03 * self.misfit.spread).trial
            if self.misfit.errors(weaker).max() < np.inf:
                trial = descended(self.misfit, weaker, rough=True)
        return trial

    def best(self, trial: Trial) -> Guided:
        """With the noises under which the logs are most likely."""
        noise = np.minimum(self.misfit.noise(trial), self.misfit.spread)
        first = self.guided(trial, 0.1 * np.median(noise / self.misfit.spread), noise).trial
        noise = np.minimum(self.misfit.noise(first), self.misfit.spread)
        level = np.full(len(self.sizes), np.median(noise / self.misfit.spread))
        rounds = [(self.sizes > 0, 10.0 ** np.arange(-4, 2.1))]
        if np.count_nonzero(self.sizes) <= _MOST_TUNED:
            alone = np.eye(len(level), dtype=bool)[self.sizes > 0]
            rounds += [(each, np.array([1e-3, 0.1, 1, 10])) for each in alone if len(alone) > 1]
        for states, factors in [*rounds, (self.sizes > 0, 10 ** np.array([-0.5, -0.25, 0, 0.25, 0.5]))]:
            levels = [np.where(states, factor * level, level) for factor in factors]
            found, level = min(((self.guided(trial, e, noise), e) for e in levels), key=lambda pair: pair[0].cost)
        return found
