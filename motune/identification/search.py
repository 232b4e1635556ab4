"""Choose the structure and the penalty of one output's law by free-run error on held-back samples.

The record is cut into blocks, and each fold holds back every fourth one. A fold's model runs freely over the whole
record but is fitted to the other blocks only, so that a held-back block needs no starting values of its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from motune.identification.law import Regression, Structure
from motune.identification.options import Options
from motune.identification.training import Trained, Trainer, fit_linear

NETWORK_GAIN = 0.05  # the share of the linear model's held-back error that a network must remove
_FOLDS, _BLOCKS = 4, 20
_LONGEST_DELAY, _HIGHEST_ORDER = 100, 6
_PENALTIES = (1.0, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
_LARGEST_WEIGHT = 7.0
_NEURONS = (5, 10)
_SEARCH_STARTS = 2
_SEARCH_EVALUATIONS, _FINAL_EVALUATIONS = 20, 40
_EXACT = 1e-5  # errors below this share of the output's spread count as equal


@dataclass(frozen=True)
class Trial:
    """A structure and penalty, with its held-back root-mean-square error in scaled units."""

    structure: Structure
    penalty: float
    error: float

    @property
    def score(self) -> float:
        """Lower is better: a regressor must save 0.5 % of the error, and a sample of dead time 0.1 %."""
        return float(np.log(self.error + _EXACT)) + 0.005 * self.structure.columns + 0.001 * sum(self.structure.delays)


class Search:
    """The trials on one output of one scaled record; `trials` lists them in the order tried."""

    def __init__(self, inputs: np.ndarray, output: np.ndarray, options: Options, say: Callable[[str], None]) -> None:
        self._inputs, self._output, self._options, self._say = inputs, output, options, say
        self.trials: list[Trial] = []
        say("dead time")
        self._delays = self._scan_delays()
        # All trials predict the same samples, or a long delay would win by skipping the hard ones.
        least = options.impose(Structure(self._delays, 2, 2))
        self._start = max(min(least.memory + 2, len(output) // 4), min(_HIGHEST_ORDER, len(output) // 10), least.na)
        samples = len(output) - self._start
        self._folds = [_blocks(samples, _BLOCKS) % _FOLDS != fold for fold in range(_FOLDS)]
        self._linear: dict[Structure, tuple[Trial, list[Trained]]] = {}

    def best_linear(self) -> Trial:
        """From the best of a few orders, step to the best neighbouring structure until none is better."""
        self._say("linear models")
        best = self._best_of(Structure(self._delays, order, order) for order in (1, 2, 3, 4))
        while (better := self._best_of([best.structure, *_neighbours(best.structure)])).score < best.score:
            best = better
        return best

    def best_network(self, linear: Structure) -> Trial:
        """The best network near the `linear` structure. It may need more of the past than a linear model can use."""
        sooner, soonest = (tuple(delay - by for delay in linear.delays) for by in (1, 2))
        shapes = [Structure(sooner, 3, 2), Structure(soonest, 3, 3), Structure(linear.delays, 2, 2), linear]
        neurons = self._options.neurons or _NEURONS[0]
        trials = [self._try_network(replace(shape, neurons=neurons)) for shape in self._legal(shapes)]
        best = min(trials, key=lambda trial: trial.score)
        # More neurons only pay where the error is the model's and not noise, which a small penalty shows.
        if self._options.neurons is None and best.penalty <= _PENALTIES[3]:
            wider = self._try_network(replace(best.structure, neurons=_NEURONS[1]))
            if wider.error < 0.8 * best.error:
                return wider
        return best

    def final(self, chosen: Trial, inputs: np.ndarray, output: np.ndarray) -> tuple[Regression, Trained]:
        """Fit the chosen structure to a whole record, of which the searched one may be a part."""
        structure, options = chosen.structure, self._options
        shape = self._base(structure) if structure.neurons else structure
        start = max(min(structure.memory, len(output) // 4), structure.na)
        everything = np.ones(len(output) - start, dtype=bool)
        regression = Regression(shape, inputs, output, start)
        guesses = [None, *(fold.weights for fold in self._linear[shape][1])]
        fits = [fit_linear(regression, everything, _FINAL_EVALUATIONS, guess) for guess in guesses]
        linear = min(fits, key=lambda each: each.cost)
        if not structure.neurons:
            return regression, linear
        regression = Regression(structure, inputs, output, start)
        average = options.neurons is None and options.starts > 1
        parts = max(options.starts, _FOLDS)
        starts = []
        for number in range(options.starts):
            # Starts that will be averaged each leave out other blocks, so that their errors differ and cancel.
            used = _blocks(len(everything), _BLOCKS // _FOLDS * parts) % parts != number if average else everything
            trainer = _trainer(regression, used, shape, linear)
            random = np.random.default_rng([options.seed, _FOLDS, number])
            starts.append((trainer, trainer.start(random, _PENALTIES[0])))
        for stage, penalty in enumerate(_path_to(chosen.penalty)):
            self._say(f"final fit, penalty {penalty:g}")
            if stage > 2 and not average:  # only the best will be kept, so the worse half is let go
                starts = sorted(starts, key=lambda each: each[1].cost)[: max(len(starts) // 2, 2)]
            starts = [(trainer, trainer.refine(each, penalty, _FINAL_EVALUATIONS)) for trainer, each in starts]
        return _trainer(regression, everything, shape, linear).combine([each for _, each in starts], average=average)

    def _base(self, network: Structure) -> Structure:
        """The best linear structure whose regressors the network has. Needless poles would mislead its fit."""
        self._try_linear(replace(network, neurons=0))
        within = [trial for shape, (trial, _) in self._linear.items() if shape.places_in(network)]
        return min(within, key=lambda trial: trial.score).structure

    def _scan_delays(self) -> tuple[int, ...]:
        """Each input's dead time: the one with which a second-order linear model runs best, the others held."""
        delays = (self._options.delay or 1,) * len(self._inputs)
        if self._options.delay:
            return delays
        longest = min(self._options.nb or _LONGEST_DELAY, len(self._output) // 4)
        used = np.ones(len(self._output) - 2, dtype=bool)
        scores: dict[tuple[int, ...], float] = {}

        def score(trial: tuple[int, ...]) -> float:
            if trial not in scores:
                structure = Structure(trial, 2, 2)
                cost = fit_linear(Regression(structure, self._inputs, self._output, 2), used, 12).cost
                scores[trial] = Trial(structure, 0.0, np.sqrt(cost / len(used))).score
            return scores[trial]

        coarse = np.unique(np.geomspace(1, longest, 30).round().astype(int)).tolist()
        for place in [*range(len(delays))] * min(len(delays), 2):
            delays = min((_with(delays, place, delay) for delay in coarse), key=score)
            reach = 1 + delays[place] // 8
            fine = range(max(delays[place] - reach, 1), min(delays[place] + reach, longest) + 1)
            delays = min((_with(delays, place, delay) for delay in fine), key=score)
        return delays

    def _legal(self, structures: Iterable[Structure]) -> list[Structure]:
        imposed = dict.fromkeys(map(self._options.impose, structures))
        highest = self._options.na or min(self._start, _HIGHEST_ORDER)
        legal = [each for each in imposed if each.na <= highest and 4 * each.columns <= len(self._output)]
        return legal or [min(imposed, key=lambda each: each.columns)]

    def _best_of(self, structures: Iterable[Structure]) -> Trial:
        return min((self._try_linear(each)[0] for each in self._legal(structures)), key=lambda trial: trial.score)

    def _try_linear(self, structure: Structure) -> tuple[Trial, list[Trained]]:
        if structure not in self._linear:
            regression = Regression(structure, self._inputs, self._output, self._start)
            fits = [fit_linear(regression, used, _FINAL_EVALUATIONS) for used in self._folds]
            self._linear[structure] = self._record(structure, 0.0, [(regression, fit) for fit in fits]), fits
        return self._linear[structure]

    def _try_network(self, structure: Structure) -> Trial:
        """Lower the penalty step by step, each fit starting from the last, while the held-back error falls."""
        options = self._options
        self._say(f"{structure.neurons} neurons, delay {min(structure.delays)}, na {structure.na}, nb {structure.nb}")
        regression = Regression(structure, self._inputs, self._output, self._start)
        base = self._base(structure)
        trainers = [
            _trainer(regression, used, base, fit) for used, fit in zip(self._folds, self._linear[base][1], strict=True)
        ]
        starts = [
            [
                trainer.start(np.random.default_rng([options.seed, fold, number]), _PENALTIES[0])
                for number in range(1 if options.neurons else min(_SEARCH_STARTS, options.starts))
            ]
            for fold, trainer in enumerate(trainers)
        ]
        trials: list[Trial] = []
        for penalty in _PENALTIES if options.penalty is None else _path_to(options.penalty):
            fits = []
            for trainer, of_fold in zip(trainers, starts, strict=True):
                of_fold[:] = [trainer.refine(each, penalty, _SEARCH_EVALUATIONS) for each in of_fold]
                fits.append(trainer.combine(of_fold, average=options.neurons is None))
            if options.penalty in (None, penalty):
                trials.append(self._record(structure, penalty, fits))
            if len(trials) > 1 and self._ends(trials):
                break
        return min(trials, key=lambda trial: trial.error)

    def _ends(self, path: list[Trial]) -> bool:
        """Whether a smaller penalty is not worth trying: no gain, far behind another structure, or too small."""
        last, best_before = path[-1], min(trial.error for trial in path[:-1])
        rival = min(each.error for each in self.trials if each.structure.neurons and each.penalty == last.penalty)
        stalled = len(path) > 2 and last.error > 0.97 * best_before
        # A penalty is the ratio of the error's variance to the weights'. One far below the error that remains lets
        # weights grow large to fit it, and such a network fails on other inputs even if it passes held-back blocks.
        too_small = last.penalty / 10 < last.error**2 / _LARGEST_WEIGHT**2
        return stalled or too_small or last.error > 1.5 * rival

    def _record(self, structure: Structure, penalty: float, fits: list[tuple[Regression, Trained]]) -> Trial:
        errors, start_up = [], []
        for (regression, fit), used in zip(fits, self._folds, strict=True):
            errors.append((fit.run - regression.measured)[~used])
            by_first = regression.free_run_jacobian(fit.weights, fit.first, fit.run)[:, len(fit.weights) :]
            start_up.append(np.sum(by_first**2) / len(used))
        # In use a model starts from noisy measurements, not fitted ones, so what that noise would add counts too.
        square = np.mean(np.concatenate(errors) ** 2)
        square += min(fits[0][0].noise, square) * np.mean(start_up)
        self.trials.append(Trial(structure, penalty, float(np.sqrt(square))))
        return self.trials[-1]


def _trainer(network: Regression, used: np.ndarray, base: Structure, linear: Trained) -> Trainer:
    weights = np.zeros(network.structure.columns)
    weights[base.places_in(network.structure)] = linear.weights
    return Trainer(network, used, weights, linear.run)


def _blocks(samples: int, count: int) -> np.ndarray:
    return np.arange(samples) * count // samples


def _path_to(penalty: float) -> list[float]:
    return [*(each for each in _PENALTIES if each > penalty), penalty]


def _with(delays: tuple[int, ...], place: int, delay: int) -> tuple[int, ...]:
    return (*delays[:place], delay, *delays[place + 1 :])


def _neighbours(structure: Structure) -> list[Structure]:
    delays, width, na = structure.delays, structure.width, structure.na
    found = []
    for change in (-1, 1):
        shifted = tuple(delay - change for delay in delays)
        found += [
            Structure(delays, width, na + change),
            Structure(delays, width + change, na),
            Structure(delays, width + change, na + change),
            Structure(shifted, width + change, na),
            Structure(shifted, width + change, na + change),
        ]
        for place, delay in enumerate(delays):
            found += [Structure(_with(delays, place, delay + change), each, na) for each in {width, width - 1}]
    return found
