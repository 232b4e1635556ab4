"""How well the logs determine each parameter, and a joint distribution of the parameters that they allow.

Standard errors come from the slopes at the fit. That holds only while the model is about linear in its parameters over
their uncertainty, so it is tested by simulation: two standard errors along each parameter, with the others following.
Of plain values and logarithms, the coordinates that pass best are kept. A parameter that fails in both is left open.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import stdtrit

from motune.identification.physical.misfit import EXACT, Misfit, Trial
from motune.identification.physical.noise import scattered

_SINGULAR = 1e-6  # the least share of a parameter's effect that no other unknown can imitate
_LINEAR, _TOLERABLE = 0.2, 1.5  # what the slopes fail to predict, as a share of what they do
_CLOSE = 0.99  # a correlation


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Of the parameters, in their order."""

    std: np.ndarray  # NaN where the logs do not determine one
    intervals: np.ndarray  # of 95 %
    on_bound: np.ndarray
    idle: list[int]  # with no effect on the signals
    tangled: list[list[int]]  # each a group that can change together with hardly an effect
    loose: list[int]  # whose standard error holds only roughly
    drawn: np.ndarray  # those in the distribution; the rest are held at their values
    covariance: np.ndarray  # of those
    by_ratio: np.ndarray  # whose logarithm is normal


class _Analysis:
    def __init__(self, misfit: Misfit, trial: Trial) -> None:
        self.misfit, self.trial, self.count = misfit, trial, misfit.unknowns.count
        self.weights = 1 / misfit.noise(trial)[misfit.signal]
        self.misses, self.slopes = self.weights * misfit.misses(trial), self.weights[:, None] * misfit.slopes(trial)
        whole = np.vstack([self.slopes, np.diag(1 / misfit.unknowns.width)[self.count :]])
        # What is left of each parameter's effect once the starts have followed it.
        self.basis, upper = np.linalg.qr(whole[:, self.count :])
        self.following = -np.linalg.solve(upper, self.basis.T @ whole[:, : self.count])
        self.own = whole[:, : self.count] + whole[:, self.count :] @ self.following
        self.lengths = np.linalg.norm(self.slopes[:, : self.count], axis=0)

    def weakest(self, free: np.ndarray) -> tuple[float, np.ndarray]:
        """The combination of parameters with the least effect, each in units of its effect alone."""
        _, sizes, turns = np.linalg.svd(self.own[:, free] / self.lengths[free], full_matrices=False)
        return sizes[-1], np.abs(turns[-1])

    def factored(self, free: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """`own` as Q·R, with Q's scatter. R's first columns serve as well for the first parameters alone."""
        q, r = np.linalg.qr(self.own[:, free])
        rows = len(self.misses)
        leverage = np.sum(q[:rows] ** 2, axis=1) + np.sum(self.basis[:rows] ** 2, axis=1)
        both = np.hstack([q, self.basis])[:rows]
        inner = scattered(self.misfit, self.trial, both, self.misses, leverage)[: len(free), : len(free)]
        # The integration's own error is small, but it does not average out.
        bias = np.sum((EXACT * self.misfit.spread[self.misfit.signal] * self.weights) ** 2)
        return r, inner + q[rows:].T @ q[rows:] + bias * np.eye(len(free)), leverage

    def bending(self, free: np.ndarray, covariance: np.ndarray, by_ratio: np.ndarray) -> np.ndarray:
        """For each parameter, how far the signals stray from what the slopes predict."""
        unknowns, values = self.misfit.unknowns, self.trial.values
        found, now = np.zeros(len(free)), values[free]
        for i, sign in ((i, sign) for i in range(len(free)) for sign in (2, -2)):
            step = sign * covariance[i] / np.sqrt(covariance[i, i])
            room = np.where(step > 0, unknowns.upper[free], unknowns.lower[free]) - now
            room = np.where(by_ratio[free], now * np.log(np.maximum(1 + room / now, 0)), 0.9 * room)
            step *= np.fmin(np.abs(room / step), 1).min()
            moved = values + np.r_[np.zeros(self.count), self.following[:, free] @ step]
            moved[free] = np.where(by_ratio[free], now * np.exp(step / now), now + step)
            promised = self.own[:, free] @ step
            change = self.weights * self.misfit.misses(replace(self.trial, values=moved)) - self.misses
            stray = np.r_[change - promised[: len(change)], np.zeros(len(promised) - len(change))]
            stray -= self.basis @ (self.basis.T @ stray)
            share = np.linalg.norm(stray) / np.maximum(np.linalg.norm(promised), 2)
            found[i] = max(found[i], np.nan_to_num(share, nan=1e30))
        return found

    def straightest(self, free: np.ndarray, covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The best coordinates that changing one at a time finds, and their bending."""
        unknowns, values = self.misfit.unknowns, self.trial.values[: self.count]
        wide = np.zeros(self.count, dtype=bool)
        wide[free] = np.sqrt(np.diag(covariance)) > 1.5 * np.abs(values[free])  # no logarithm could span that
        by_ratio = unknowns.by_ratio[: self.count] & ~wide
        bending = self.bending(free, covariance, by_ratio)
        for changed in [by_ratio, *(np.arange(self.count) == i for i in free[np.argsort(-bending)][:6])]:
            if bending.max() > _LINEAR and (changed & ~wide).any():
                other = self.bending(free, covariance, by_ratio ^ (changed & ~wide))
                if np.linalg.norm(other) < 0.9 * np.linalg.norm(bending):
                    by_ratio, bending = by_ratio ^ (changed & ~wide), other
        return by_ratio, bending


def uncertainty_of(misfit: Misfit, trial: Trial) -> Uncertainty:
    analysis, unknowns, count = _Analysis(misfit, trial), misfit.unknowns, misfit.unknowns.count
    values, lower, upper = (each[:count] for each in (trial.values, unknowns.lower, unknowns.upper))
    effect = analysis.lengths * np.maximum(np.abs(values), unknowns.sizes[:count])
    idle = np.flatnonzero((effect < 1e-6) & ~misfit.held[:count])
    free, tangled = np.flatnonzero((effect >= 1e-6) & ~misfit.held[:count]), list[list[int]]()
    while free.size and (weakest := analysis.weakest(free))[0] < _SINGULAR:
        tangled.append(free[weakest[1] > 1e-3].tolist())
        free = np.delete(free, np.flatnonzero(weakest[1] > 0.5 * weakest[1].max())[-1])
    unknown = [i for group in tangled for i in group]

    std, by_ratio, loose = np.full(count, np.nan), np.zeros(count, dtype=bool), list[int]()
    covariance, freedom = np.zeros((0, 0)), 1.0
    while free.size:
        r, inner, leverage = analysis.factored(free)
        covariance, freedom = np.linalg.solve(r, np.linalg.solve(r, inner).T), max(len(leverage) - leverage.sum(), 1)
        sizes = np.sqrt(np.diag(covariance))
        close = np.abs(covariance / np.outer(sizes, sizes))
        std[free] = np.where(np.isnan(std[free]), sizes, std[free])
        by_ratio, bending = analysis.straightest(free, covariance)
        shares = sizes / np.maximum(np.abs(values), unknowns.sizes[:count] * ~unknowns.signed[:count])[free]
        if bending.max() <= _TOLERABLE and shares.max() < 5:
            tangled += [free[row > _CLOSE].tolist() for row in close[shares > 0.2] if np.sum(row > _CLOSE) > 1]
            break
        worst = int(np.argmax(shares if shares.max() >= 5 else shares * (bending > _TOLERABLE)))
        group = free[(close[worst] > 0.9) & (shares > 0.1 * min(shares[worst], 3))].tolist()
        if shares[worst] > 1:
            tangled.append(group)
            unknown += [i for i in group if shares[list(free).index(i)] > 1]
        loose += group
        free, covariance = np.delete(free, worst), np.zeros((0, 0))
    std[unknown] = np.nan
    on_bound = np.fmin(values - lower, upper - values) < np.fmin(1e-2 * std, 1e-4 * unknowns.sizes[:count])
    reach = stdtrit(freedom, 0.975) * std[:, None] * [-1, 1]
    ends = np.where(by_ratio[:, None], values[:, None] * np.exp(reach / values[:, None]), values[:, None] + reach)
    intervals = np.clip(ends, lower[:, None], upper[:, None])
    if (stepped := unknowns.stepped[unknowns.stepped < count]).size:  # any value since the step before acts alike
        step = misfit.system.step if misfit.system.model.discrete else min(log.interval for log in misfit.logs)
        std[stepped], intervals[stepped] = step / np.sqrt(12), np.maximum(values[stepped, None] + [-step, 0], 0)
    return Uncertainty(std, intervals, on_bound, idle.tolist(), _joined(tangled), loose, free, covariance, by_ratio)


def _joined(groups: list[list[int]]) -> list[list[int]]:
    found: list[set[int]] = []
    for group in map(set, groups):
        found = [*(each for each in found if not each & group), group.union(*(each for each in found if each & group))]
    return [sorted(each) for each in found]
