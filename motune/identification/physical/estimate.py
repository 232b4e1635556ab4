"""The whole fit: the parameters, their uncertainty, and the model's signals along any log."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from motune.identification.physical.descent import descended
from motune.identification.physical.log import Log
from motune.identification.physical.mending import MENDS, Mended, carried_over
from motune.identification.physical.misfit import Misfit, Trial
from motune.identification.physical.noise import autocorrelated, is_white
from motune.identification.physical.predictor import Predictor
from motune.identification.physical.search import Search
from motune.identification.physical.system import System
from motune.identification.physical.uncertainty import uncertainty_of
from motune.identification.physical.unknowns import Unknowns
from motune.progress import Progress

Bounds = Mapping[str, tuple[float, float]]


class Followed:
    """The model along some logs, and what had to be mended in them."""

    def __init__(self, misfit: Misfit, trial: Trial, mended: list[Mended]) -> None:
        self.misfit, self.trial, self.mended = misfit, trial, mended
        self.signals = [each.signals.copy() for each in misfit.courses(trial)]
        for log, signals in zip(misfit.logs, self.signals, strict=True):
            signals[: log.first] = np.nan
        counted = zip(misfit.system.signals, misfit.errors(trial).tolist(), misfit.counts, strict=True)
        self.errors = {name: error for name, error, count in counted if count}
        self.starts = [
            (misfit.unknowns.start(trial.values, place) * misfit.system.scale).tolist()
            for place in misfit.unknowns.places
        ]


class Estimate:
    def __init__(
        self,
        system: System,
        logs: Sequence[Log],
        bounds: Bounds,
        known: Collection[str],
        starts: int | None,
        ahead: bool,
        progress: Progress,
    ) -> None:
        """The `known` states are not estimated in a log whose start is known. `ahead` fits predictions of one row."""
        self._predictor, self._known, self._progress = Predictor(system), known, progress

        def best(search: Search, near: Trial | None) -> Trial:
            trial = search.best(starts, near)
            return search.polished(search.guide.best(trial).trial) if ahead and not trial.gains else trial

        with np.errstate(all="ignore"):
            self.followed = self._followed(logs, bounds, best)
            misfit, trial = self.followed.misfit, self.followed.trial
            self.uncertainty = uncertainty_of(misfit, trial)
            self.patterned = [system.signals[j] for j in autocorrelated(misfit, trial)]
        count, self.trial = len(system.fitted), trial
        self.values = trial.values[:count]
        self.lower, self.upper = misfit.unknowns.lower[:count], misfit.unknowns.upper[:count]
        self.spread = dict(zip(system.signals, misfit.spread.tolist(), strict=True))

    def tested(self, logs: Sequence[Log]) -> Followed:
        """With the parameters as fitted, and only the logs' own starts estimated."""

        def best(search: Search, near: Trial | None) -> Trial:
            trial = near or replace(search.first, mesh=self.trial.mesh, read_first=self.trial.read_first)
            if self.trial.gains and not near:
                trial = search.guide.led_down(trial)
            return search.polished(descended(search.misfit, trial, rough=True))

        fitted = zip(self._predictor.system.fitted, self.values, strict=True)
        with np.errstate(all="ignore"):
            return self._followed(logs, {name: (value, value) for name, value in fitted}, best)

    def _followed(self, logs: Sequence[Log], bounds: Bounds, best: Callable[[Search, Trial | None], Trial]) -> Followed:
        def search_of(own: Sequence[Log]) -> Search:
            unknowns = Unknowns(self._predictor.system, own, bounds, self._known)
            return Search(Misfit(self._predictor, own, unknowns), self._progress)

        search, kept = search_of(logs), list[Mended]()
        misfit, trial = search.misfit, best(search, None)
        for mend in MENDS:
            if misfit.cost(trial) == np.inf or not (mended := mend(misfit, trial)):
                continue
            search = search_of(mended.logs)
            near = replace(trial, values=carried_over(misfit, trial, search.misfit), gains=None)
            near = search.guide.best(near).trial if trial.gains else near
            if mended.must_explain_all and not is_white(search.misfit, descended(search.misfit, near, rough=True)):
                continue
            misfit, trial, kept = search.misfit, best(search, near), [*kept, mended]
        return Followed(misfit, trial, kept)
