"""The law of one output in scaled signals, with its one-step and free-run predictions and their exact Jacobians."""

from __future__ import annotations

from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import casadi as ca
import numpy as np
from scipy.linalg.lapack import dtbtrs
from scipy.signal import lfilter

RUNAWAY = 1e6  # standard deviations; a free run is clipped here so that the solver sees a large, finite error
_BLOCK = 32  # samples written out in one CasADi call


@dataclass(frozen=True)
class Structure:
    """Input i enters at k-delays[i] and the `width - 1` samples before; the output at k-1 .. k-na."""

    delays: tuple[int, ...]
    width: int
    na: int
    neurons: int = 0

    @property
    def nb(self) -> int:
        return max(self.delays) + self.width - 1

    @property
    def memory(self) -> int:
        return max(self.na, self.nb)

    @property
    def columns(self) -> int:
        """The regressors, and a leading one for the constant."""
        return 1 + len(self.delays) * self.width + self.na

    @property
    def size(self) -> int:
        """The number of weights: the linear part, then each neuron's weights, then the neurons' gains."""
        return self.columns * (1 + self.neurons) + self.neurons

    def places_in(self, other: Structure) -> list[int] | None:
        """Where each column stands among those of `other`; None if `other` lacks one."""
        own, theirs = self._columns(), other._columns()
        return [theirs.index(each) for each in own] if set(own) <= set(theirs) else None

    def _columns(self) -> list[tuple[int | str, int]]:
        of_inputs = [(number, delay + lag) for number, delay in enumerate(self.delays) for lag in range(self.width)]
        return [("one", 0), *of_inputs, *(("output", lag + 1) for lag in range(self.na))]

    def split(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The layer (row 0 is the linear part, then a row per neuron) and the gains."""
        end = self.size - self.neurons
        return weights[:end].reshape(-1, self.columns), weights[end : self.size]


class Regression:
    """One structure laid over one record. Predictions cover the samples from `start` on."""

    def __init__(self, structure: Structure, inputs: np.ndarray, output: np.ndarray, start: int) -> None:
        self.structure = structure
        self.measured = output[start:]
        samples = np.arange(start, len(output))[:, None]
        # An input is taken to have held its first value before the record.
        past_inputs = [
            column[np.maximum(samples - delay - np.arange(structure.width), 0)]
            for column, delay in zip(inputs, structure.delays, strict=True)
        ]
        self._driving = np.hstack([np.ones_like(samples), *past_inputs])
        self._past = np.arange(len(samples))[:, None] + np.arange(structure.na)[::-1]
        self.first = output[start - structure.na : start]
        self.measured_regressors = self.regressors(self.first, self.measured)

    @cached_property
    def noise(self) -> float:
        """The variance of the white noise on the output, at most: what its own past and the inputs cannot explain."""
        regressors = np.hstack([self._driving[4:], *(self.measured[lag : lag - 4, None] for lag in range(4))])
        unexplained = self.measured[4:] - regressors @ np.linalg.lstsq(regressors, self.measured[4:])[0]
        return float(min(np.mean(unexplained**2), np.mean(np.diff(self.measured, 2) ** 2) / 6))

    def with_neurons(self, neurons: int) -> Regression:
        """The same regressors under a layer of another size."""
        other = copy(self)
        other.structure = replace(self.structure, neurons=neurons)
        return other

    def one_step(self, weights: np.ndarray) -> np.ndarray:
        layer, gains = self.structure.split(weights)
        sums = self.measured_regressors @ layer.T
        return sums[:, 0] + np.tanh(sums[:, 1:]) @ gains

    def one_step_jacobian(self, weights: np.ndarray) -> np.ndarray:
        return self._derivatives(weights, self.measured_regressors)[0]

    def free_run(self, weights: np.ndarray, first: np.ndarray) -> np.ndarray:
        """The prediction from the `na` outputs before `start`, oldest first."""
        layer, gains = self.structure.split(weights)
        na, split = self.structure.na, self._driving.shape[1]
        if not na:
            return self.one_step(weights)
        driven, feedback = self._driving @ layer[:, :split].T, layer[:, split:]
        if self.structure.neurons:
            run = _recurse(driven, feedback, gains, first)
        else:
            carried = np.convolve(feedback[0], first)[na - 1 :]
            run = lfilter([1.0], np.r_[1.0, -feedback[0]], driven[:, 0], zi=carried)[0]
        return np.clip(np.where(np.isnan(run), RUNAWAY, run), -RUNAWAY, RUNAWAY)

    def free_run_jacobian(self, weights: np.ndarray, first: np.ndarray, run: np.ndarray) -> np.ndarray:
        """The derivative of `run` by the weights and then by `first`.

        The sensitivities obey s(k) = dg/dw + sum_l dg/dy(k-l) s(k-l), which is one banded triangular solve.
        """
        na, size = self.structure.na, self.structure.size
        direct, by_past = self._derivatives(weights, self.regressors(first, run))
        right = np.zeros((na + len(run), size + na), order="F")
        right[na:, :size] = direct
        right[:na, size:] = np.eye(na)
        band = np.zeros((na + 1, len(right)), order="F")
        for lag in range(1, na + 1):
            band[lag, na - lag : -lag] = -by_past[:, lag - 1]
        jacobian = dtbtrs(band, right, uplo="L", diag="U", overwrite_b=True)[0][na:]
        if not np.abs(jacobian).max() < RUNAWAY**2:
            jacobian = np.clip(np.nan_to_num(jacobian), -(RUNAWAY**2), RUNAWAY**2)
        return jacobian

    def regressors(self, first: np.ndarray, outputs: np.ndarray) -> np.ndarray:
        """A row per sample: a one, the past inputs, and the past of `outputs`."""
        return np.hstack([self._driving, np.concatenate([first, outputs])[self._past]])

    def _derivatives(self, weights: np.ndarray, regressors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The law's derivatives by its weights and by the past outputs, a row per sample."""
        layer, gains = self.structure.split(weights)
        activations = np.tanh(regressors @ layer[1:].T)
        slopes = np.hstack([np.ones((len(regressors), 1)), gains * (1 - activations**2)])
        by_layer = (slopes[:, :, None] * regressors[:, None, :]).reshape(len(regressors), -1)
        return np.hstack([by_layer, activations]), slopes @ layer[:, self._driving.shape[1] :]


def _recurse(driven: np.ndarray, feedback: np.ndarray, gains: np.ndarray, first: np.ndarray) -> np.ndarray:
    """A network's free run. CasADi runs the loop many times faster than Python."""
    blocks = -(-len(driven) // _BLOCK)
    padded = np.zeros(blocks * _BLOCK * driven.shape[1])
    padded[: driven.size] = driven.ravel()
    arguments = (np.ascontiguousarray(first), np.tile(np.r_[feedback[:, ::-1].T.ravel(), gains], blocks), padded)
    run = np.empty(blocks * _BLOCK)
    buffer, evaluate = _recursion(len(gains), len(first), blocks).buffer()  # works on NumPy's memory without copies
    for place, argument in enumerate(arguments):
        buffer.set_arg(place, argument.data)
    buffer.set_res(1, run.data)
    evaluate()
    return run[: len(driven)]


@lru_cache(maxsize=16)
def _recursion(neurons: int, na: int, blocks: int) -> ca.Function:
    first, driven = ca.SX.sym("first", na), ca.SX.sym("driven", 1 + neurons, _BLOCK)
    feedback, gains = ca.SX.sym("feedback", 1 + neurons, na), ca.SX.sym("gains", neurons)
    history = first
    for k in range(_BLOCK):
        sums = driven[:, k] + feedback @ history[-na:]
        history = ca.vertcat(history, sums[0] + ca.dot(gains, ca.tanh(sums[1:])))
    block = ca.Function("block", [first, ca.veccat(feedback, gains), driven], [history[-na:], history[na:]])
    return block.mapaccum(blocks)
