"""The whole fit: the parameters, their uncertainty, and the model's signals along any log."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from motune.identification.physical.log import Log
from motune.identification.physical.misfit import Misfit, Trial
from motune.identification.physical.noise import autocorrelated
from motune.identification.physical.predictor import Predictor
from motune.identification.physical.search import Search
from motune.identification.physical.system import System
from motune.identification.physical.uncertainty import uncertainty_of
from motune.identification.physical.unknowns import Unknowns
from motune.progress import Progress


class Followed:
    """The model along some logs."""

    def __init__(self, misfit: Misfit, trial: Trial) -> None:
        self.logs, self.guided = misfit.logs, bool(trial.gains)
        self.signals = [each.signals for each in misfit.courses(trial)]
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
        bounds: Mapping[str, tuple[float, float]],
        known: Collection[str],
        starts: int,
        progress: Progress,
    ) -> None:
        """The `known` states are not estimated in a log whose start is known."""
        self._predictor, self._known, self._progress = Predictor(system), known, progress
        with np.errstate(all="ignore"):
            misfit = Misfit(self._predictor, logs, Unknowns(system, logs, bounds, known))
            self._trial = trial = Search(misfit, progress).best(starts)
            self.uncertainty = uncertainty_of(misfit, trial)
            self.followed = Followed(misfit, trial)
            self.patterned = {system.signals[j]: each for j, each in autocorrelated(misfit, trial).items()}
        count = len(system.fitted)
        self.values, self.converged, self.read_first = trial.values[:count], trial.converged, trial.read_first
        self.lower, self.upper = misfit.unknowns.lower[:count], misfit.unknowns.upper[:count]
        self.spread = dict(zip(system.signals, misfit.spread.tolist(), strict=True))

    def tested(self, logs: Sequence[Log]) -> Followed:
        """With the parameters as fitted, and only the logs' own starts estimated."""
        system = self._predictor.system
        pinned = {name: (value, value) for name, value in zip(system.fitted, self.values, strict=True)}
        with np.errstate(all="ignore"):
            misfit = Misfit(self._predictor, logs, Unknowns(system, logs, pinned, self._known))
            search = Search(misfit, self._progress)
            trial = replace(search.first, mesh=self._trial.mesh, read_first=self.read_first)
            if self._trial.gains:
                trial = search.guide.led_down(trial)
            return Followed(misfit, search.polished(misfit.descended(trial, rough=True)))
