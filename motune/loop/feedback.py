"""The whole controller: readings in, inputs out. The closed loop runs it, and so do the exports."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from copy import copy
from dataclasses import replace

import numpy as np

from motune.errors import SolveError
from motune.loop.assemble import Assembly, Experiment
from motune.loop.controllers.base import Decision, Situation
from motune.loop.estimators.base import Estimate
from motune.loop.scenario import Phase
from motune.model.model import PHASE, SAMPLE, column, names


class Feedback:
    """Each sample: `observe`, `decide`, `advance`. `setpoints` and `parameters` hold the present values by name."""

    def __init__(self, experiment: Experiment, phase: Phase, start: np.ndarray | None = None) -> None:
        """For a started experiment. `start` is the input in force before the first sample."""
        self.experiment, self.assembly = experiment, Assembly(experiment, phase)
        self.estimator, self.controller = self.assembly.estimator(), self.assembly.controller()
        model, nominal = self.assembly.belief.model, experiment.controlled.model.parameter_values()
        self.setpoints = dict(experiment.controlled.setpoints)
        self.parameters = {name: nominal[name] for name in experiment.scenario.measured}
        self.delayed, self.sample = experiment.scenario.controller.delay, 0
        self.acting = column(model.inputs, "initial") if start is None else start
        depth = max((back for _, back in (*model.taps.values(), *model.lags.values())), default=1)
        self._signals = [*names(model.inputs), *self.parameters]
        self._past = deque([np.append(self.acting, list(self.parameters.values()))] * depth, maxlen=depth)

    def enter(self, phase: Phase) -> None:
        """Other settings from now on. The new estimator and controller take over what the old ones knew."""
        before, self.assembly = self.assembly, Assembly(self.experiment, phase)
        self.estimator = self.assembly.estimator((before, self.estimator))
        self.controller = self.assembly.controller((before, self.controller))

    def reweigh(self, weights: tuple[float, ...]) -> None:
        if weights != self.assembly.phase.weights:
            self.enter(replace(self.assembly.phase, weights=weights))

    def observe(self, readings: np.ndarray) -> Estimate:
        """The readings were made under the input `acting`. NaN stands for one that is missing."""
        self.present = self._known(self._rows(self.parameters, {}, 1))[0]
        self._estimate = self.estimator.correct(readings, self.acting, self.present)
        return self._estimate

    def decide(self, preview: Mapping[str, np.ndarray], stuck: Mapping[int, float]) -> Decision:
        """The input from this sample on; if `delayed`, from the next.

        `preview` gives set points and parameters a value for each interval from the present one; the last is held.
        """
        belief, extended, first = self.assembly.belief, self._estimate.extended, int(self.delayed)
        if self.delayed:
            try:
                extended = belief.predict(extended, self.acting, self.present)
            except SolveError as error:
                return Decision(self.acting, str(error))
        count = first + (self.controller.intervals + 1 if preview or belief.model.lags or SAMPLE in belief.known else 1)
        known = self._known(self._rows(self.parameters, preview, count))[first:]
        known[:, [belief.known.index(name) for name in belief.model.taps]] = 0  # a plan has its own
        parameters = np.hstack([known, np.tile(extended[belief.state_count :], (len(known), 1))])
        wanted = {name: self.setpoints[name] for name in map(belief.own_name, belief.problem.setpoints)}
        past = np.vstack([self.past[1:], self.acting]) if self.delayed else self.past
        setpoints = self._rows(wanted, preview, count)[first:]
        return self.controller.decide(Situation(extended[: belief.state_count], past, parameters, setpoints, stuck))

    def advance(self, applied: np.ndarray) -> None:
        """On to the next sample, under the input that is believed to act."""
        self.estimator.predict(applied, self.present)
        self._past.append(np.append(applied, list(self.parameters.values())))
        self.acting, self.sample = applied, self.sample + 1

    @property
    def past(self) -> np.ndarray:
        """The inputs that are remembered, the oldest first."""
        return np.array(self._past)[:, : len(self.acting)]

    def forked(self, mean: np.ndarray, covariance: np.ndarray | None, past: np.ndarray) -> Feedback:
        """A copy with another prior and other past inputs. Running it leaves this one as it is."""
        fork = copy(self)
        fork.estimator, fork.controller = self.estimator.forked(mean, covariance), self.controller.forked()
        fork._past = deque(np.hstack([past, np.array(self._past)[:, past.shape[1] :]]), maxlen=len(past))
        return fork

    @staticmethod
    def _rows(present: Mapping[str, float], preview: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        columns = [np.take(preview.get(name, [value]), range(count), mode="clip") for name, value in present.items()]
        return np.reshape(columns, (len(present), count)).T.astype(float)

    def _known(self, measured: np.ndarray) -> np.ndarray:
        """All that the model is told, for as many intervals as there are rows of the measured parameters."""
        model, count, depth = self.assembly.belief.model, len(measured), len(self._past)
        if not model.timed:
            return measured
        history = np.vstack([self._past, np.hstack([np.tile(self.acting, (count, 1)), measured])])
        earlier = {**model.lags, **model.taps}.items()
        columns = {
            name: history[depth - back :, self._signals.index(signal)][:count] for name, (signal, back) in earlier
        }
        columns |= {SAMPLE: self.sample + np.arange(count), PHASE: np.zeros(count)}
        return np.column_stack([measured, *(columns[name] for name in model.timed)])
