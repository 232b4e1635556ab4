"""From a first guess to the best fit. Misses that are small and white end the search: no other minimum is lower.

Otherwise the guess is led down by a filter, dead times are scanned, and seeded starts are tried far and wide.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, lru_cache

import numpy as np

from motune.errors import SolveError
from motune.identification.physical.accuracy import refined, stable
from motune.identification.physical.descent import descended, newton_step
from motune.identification.physical.guidance import Guide
from motune.identification.physical.misfit import EXACT, Misfit, Trial
from motune.identification.physical.noise import is_white
from motune.identification.physical.predictor import Mesh
from motune.progress import Progress

_TAME, _HOPELESS = np.log([1e2, 1e10])  # factors by which a model magnifies an error of its state over a log
_SCANNED = 50  # values of a dead time
_STARTS = 8  # random ones at most, unless the user asks for more
_SCREENED = 8  # random points for each one that is followed down


class Search:
    def __init__(self, misfit: Misfit, progress: Progress) -> None:
        self.misfit, self.unknowns, self._progress = misfit, misfit.unknowns, progress
        self._likeliest = lru_cache(None)(lambda trial: self.guide.best(trial))
        self.first = stable(misfit, Trial(self.unknowns.guess, Mesh("explicit")))
        self._size_zeros()

    @cached_property
    def guide(self) -> Guide:
        return Guide(self.misfit)

    def _size_zeros(self) -> None:
        """A guess of zero says nothing of size: take the change that would move the signals by their spread."""
        if (unsized := self.unknowns.sizes == 0).any():
            slopes = self.misfit.slopes(self.first)[:, unsized] / self.misfit.spread[self.misfit.signal, None]
            sizes = 1 / np.sqrt(np.mean(slopes**2, axis=0))
            self.unknowns.sizes[unsized] = np.where((sizes > 1e-12) & (sizes < 1e12), sizes, 1.0)

    def best(self, starts: int | None, near: Trial | None = None) -> Trial:
        """`starts` random ones are followed; by default as many as seem to help. `near` is an earlier answer."""
        self.leader = descended(self.misfit, near or self.first, rough=True)
        if starts or not self._settles_it(self.leader):
            for number, trial in enumerate(self._candidates(starts)):
                self._progress("searching", number, 0)
                if self._beats(trial, self.leader):
                    self.leader = trial
                    if not starts and self._settles_it(trial):
                        break
        if self.misfit.errors(self.leader).max() == np.inf:
            raise SolveError(
                "The model cannot follow the data from any start that was tried: its equations blow up or become "
                "undefined. Check the units of the columns and of time, and give better first guesses or --bounds."
            )
        self._progress("refining", 0, 0)
        return self.polished(self._with_idle_at_guess(self.leader))

    def _with_idle_at_guess(self, trial: Trial) -> Trial:
        idle = ~self.misfit.slopes(trial).any(axis=0) & ~self.misfit.held & (trial.values != self.unknowns.guess)
        back = replace(trial, values=np.where(idle, self.unknowns.guess, trial.values)) if idle.any() else trial
        return back if self.misfit.cost(back) <= self.misfit.cost(trial) else trial

    def _explains(self, share: float) -> bool:
        """Whether the leader runs free and converged, with misses below this share of each signal's spread."""
        errors = self.misfit.errors(self.leader) / self.misfit.spread
        return self.leader.converged and not self.leader.gains and errors.max() < share

    def polished(self, trial: Trial) -> Trial:
        for _ in range(2 if trial.gains else 0):
            trial = descended(self.misfit, self.guide.best(trial).trial)
        trial = descended(self.misfit, refined(self.misfit, trial))
        while (finer := refined(self.misfit, trial)) is not trial:
            trial = descended(self.misfit, finer)
        return trial

    def _settles_it(self, trial: Trial) -> bool:
        misfit = self.misfit
        worst = (misfit.errors(trial) / misfit.spread).max()
        enough = misfit.counts.sum() >= 30 + 2 * len(trial.values) and not trial.gains
        # Under an input that is white itself, a wrong dead time leaves white misses.
        return worst < 100 * EXACT or (
            enough and worst < (0.2 if self.unknowns.dead.size else 0.5) and is_white(misfit, trial)
        )

    def _beats(self, trial: Trial, leader: Trial) -> bool:
        """Clearly, so that what the logs leave open stays near the user's guess."""
        if np.inf in (costs := [self.misfit.cost(each) for each in (trial, leader)]):
            return costs[0] < costs[1]
        if trial.gains or leader.gains:
            costs = [self._likeliest(each).cost for each in (trial, leader)]
            return costs[0] < costs[1] + 3 * bool(leader.gains and not trial.gains) - 0.5
        return costs[0] < costs[1] - 0.5

    def _ties(self, trial: Trial) -> bool:
        """To within what a rough descent leaves."""
        costs = [self.misfit.cost(each) for each in (trial, self.leader)]
        if trial.gains or self.leader.gains:
            return not self._beats(self.leader, trial) and not self._beats(trial, self.leader)
        return abs(costs[0] - costs[1]) < 0.5 + 1e-3 * self.misfit.counts.sum()

    def _candidates(self, starts: int | None) -> Iterator[Trial]:
        misfit, unknowns = self.misfit, self.unknowns
        # Halfway down is not yet comparable, and a coarse mesh can hide a good fit.
        if (misfit.errors(self.leader) < misfit.spread).all():
            self.leader = descended(misfit, self.leader)
            if self._settles_it(self.leader) and not starts:
                return
            if (finer := refined(misfit, self.leader)) is not self.leader:
                yield descended(misfit, finer, rough=True)
        yield from self._retimed()
        before, alike = self.leader, 0  # how many other ways have led to a fit as good as the leader
        for trial in self._followed(self.first):
            alike += self._ties(trial)
            yield trial
        if not unknowns.count:
            return
        if self.leader is not before:
            yield from self._retimed()
        random, before, in_vain = np.random.default_rng(0), self.leader, 0
        for number in range(_STARTS if starts is None else starts):
            points, earlier = [self._scattered(random, 1 + number) for _ in range(_SCREENED)], self.leader
            guided = bool(earlier.gains) or misfit.cost(earlier) == np.inf or (number % 2 and not self._explains(0.5))
            screened = [self.guide.guided(e, 0.01, 0.03 * misfit.spread).trial for e in points] if guided else points
            point = stable(misfit, points[int(np.argmin([misfit.cost(each) for each in screened]))])
            for trial in self._followed(point) if guided else [descended(misfit, point, rough=True)]:
                alike += self._ties(trial)
                yield trial
            alike, in_vain = (alike, in_vain + 1) if self.leader is earlier else (0, 0)
            agreed = alike >= 2 and (misfit.errors(self.leader) < 0.5 * misfit.spread).all()
            if starts is None and (agreed or (in_vain >= 2 and self._explains(0.35))):
                break
        if self.leader is not before:
            yield from self._retimed()

    def _followed(self, start: Trial) -> Iterator[Trial]:
        """Led down by the filter, and then let free if the model can run so."""
        misfit = self.misfit
        if not misfit.system.count or not (led := self.guide.led_down(start)).gains:
            return
        growth = self.guide.guided(led, 0.01, 0.03 * misfit.spread).growth
        if growth < _HOPELESS:
            free = descended(misfit, stable(misfit, replace(led, gains=None)), rough=True)
            if growth < _TAME or (misfit.errors(free) < 1.5 * misfit.errors(led)).all():
                yield free
                return
        yield descended(misfit, self.guide.best(led).trial, rough=True)

    def _retimed(self) -> Iterator[Trial]:
        """Other dead times, and the other moment at which a row's signals may have been read."""
        misfit, unknowns = self.misfit, self.unknowns
        if misfit.system.feeds_through:
            for base in (self.leader, self.first):
                yield descended(misfit, replace(base, read_first=not self.leader.read_first), rough=True)
        for _ in range(3):
            before = self.leader
            for i in unknowns.dead.tolist():
                # A wrong dead time drives its gain to zero and its lag anywhere, so the guess is scanned as well.
                fresh = self.leader.values.copy()
                lost = ~(np.abs(np.log(fresh / unknowns.guess)) < 3) & unknowns.by_ratio
                fresh[lost] = unknowns.guess[lost]
                for base in [self.leader, *[replace(self.leader, values=fresh)] * bool(lost.any())]:
                    yield from (descended(misfit, each, rough=True) for each in self._scanned(base, i))
            if self.leader is before:
                return

    def _scanned(self, base: Trial, i: int) -> list[Trial]:
        """The values of one dead time at which a step in the other unknowns promises most."""
        misfit, unknowns, system = self.misfit, self.unknowns, self.misfit.system
        interval = system.step if system.model.discrete else min(log.interval for log in misfit.logs)
        span, now = max(np.ptp(log.time) for log in misfit.logs), base.values[i]
        reach = min(max(3 * now, 3 * unknowns.guess[i], _SCANNED * interval / 2, span / 10), span / 2)
        low, high = max(unknowns.lower[i], 0), unknowns.upper[i] if unknowns.upper[i] < span else reach
        tried = np.r_[np.linspace(low, high, _SCANNED), now + interval * np.arange(-2, 3)]
        tried = np.unique(np.clip(interval * np.round(tried / interval), low, unknowns.upper[i]))
        trials = [replace(base, values=np.where(np.arange(len(base.values)) == i, each, base.values)) for each in tried]
        others, noise = ~misfit.held, np.minimum(misfit.noise(base), misfit.spread)
        others[unknowns.dead] = False
        promised = [newton_step(misfit, e, noise, others)[1] if misfit.cost(e) < np.inf else np.inf for e in trials]
        padded = np.r_[np.inf, promised, np.inf]
        dips = np.flatnonzero((promised <= padded[:-2]) & (promised < padded[2:]))
        return [trials[k] for k in sorted(dips, key=lambda k: promised[k])[:2]]

    def _scattered(self, random: np.random.Generator, reach: float) -> Trial:
        """About the guess, by `reach` e-folds; anywhere between a parameter's bounds, if it has two."""
        unknowns, values = self.unknowns, self.unknowns.guess.copy()
        for i in range(unknowns.count):
            low, high, factor = unknowns.lower[i], unknowns.upper[i], np.exp(reach * random.standard_normal())
            if np.isfinite(high - low):
                values[i] = np.exp(random.uniform(*np.log([low, high]))) if low > 0 else random.uniform(low, high)
            elif unknowns.by_ratio[i]:
                values[i] *= factor if unknowns.signed[i] or random.random() > 0.04 * reach else -factor
            else:
                values[i] += unknowns.sizes[i] * np.log(factor) / 5
        values[unknowns.stepped] = self.leader.values[unknowns.stepped]
        return replace(
            self.first, values=np.clip(values, unknowns.lower, unknowns.upper), read_first=self.leader.read_first
        )
