"""From a record of inputs and outputs to an identified model."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from motune import limits
from motune.errors import InputError, Mistake, SolveError
from motune.identification.law import RUNAWAY, Structure
from motune.identification.options import Options
from motune.identification.record import Record, prepare
from motune.identification.rest import settling_notices, straying_notices, with_rest_point
from motune.identification.search import NETWORK_GAIN, Search, Trial
from motune.model.identified import IdentifiedModel, Neuron, Output, Signal

_SEARCH_SAMPLES = 5_000
_NETWORK_SAMPLES = 150
_MOST_WEIGHTS, _MOST_JACOBIAN_ENTRIES = 1_000, 50_000_000


@dataclass(frozen=True)
class Candidate:
    """A structure that was tried. `error` is its held-back free-run RMSE, in the output's unit."""

    output: str
    kind: str
    delay: int
    na: int
    nb: int
    neurons: int
    penalty: float
    error: float
    chosen: bool


@dataclass(frozen=True)
class Fit:
    """The model, what was tried, and each output's free-run RMSE by name: on the record, and on held-back samples."""

    model: IdentifiedModel
    candidates: tuple[Candidate, ...]
    training_errors: Mapping[str, float]
    held_back_errors: Mapping[str, float]
    notices: tuple[str, ...]


def fit(
    inputs: Mapping[str, ArrayLike],
    outputs: Mapping[str, ArrayLike],
    *,
    step: float,
    time_unit: str = "",
    units: Mapping[str, str] | None = None,
    kind: str = "auto",
    delay: int | None = None,
    na: int | None = None,
    nb: int | None = None,
    neurons: int | None = None,
    penalty: float | None = None,
    starts: int = 8,
    seed: int = 0,
    progress: Callable[[str], None] | None = None,
) -> Fit:
    """Fit a linear ARX or neural NARX law to each output of a record sampled every `step`.

    The mappings are keyed by column header. Options left at None are chosen on held-back samples of this record.
    With `neurons` given, the best of the `starts` is kept; without, they are averaged into one wider layer.
    `progress` is called with a few words before each stage.
    """
    options = Options(kind.lower(), delay, na, nb, neurons, penalty, starts, seed)
    if not 0 < step < np.inf:
        raise InputError(Mistake("step", f"Give the time between samples, a number above 0, not {step}."))
    record = prepare(inputs, outputs, units or {})
    _check_size(record, options)
    notices = record.notices()
    if options.kind != "arx" and (obstacle := _network_obstacle(record)):
        if options.kind == "auto":
            options = replace(options, kind="arx", neurons=None, penalty=None)
        notices.append(f"{obstacle} {'Do not trust' if options.kind == 'narx' else 'The fit did not try'} a network.")
    part = record.liveliest(_SEARCH_SAMPLES)
    if record.samples > _SEARCH_SAMPLES:
        notices.append(
            f"The structure was chosen on samples {part.start + 1} to {part.stop}, where the signals move most, and "
            f"then fitted to all {record.samples}. If the plant is slow for that stretch, use a longer step."
        )

    def announce(signal: Signal, stage: str) -> None:
        if progress:
            progress(f"{signal.header}: {stage}")

    laws, candidates, held_back = [], [], {}
    for signal, scaled in zip(record.outputs, record.scaled_outputs, strict=True):
        with np.errstate(over="ignore", invalid="ignore"):  # trial steps of the solver may run away
            search = Search(record.scaled_inputs[:, part], scaled[part], options, partial(announce, signal))
            chosen = _choose(search, options, signal, notices)
            regression, trained = search.final(chosen, record.scaled_inputs, scaled)
        if np.abs(trained.run).max() >= RUNAWAY:
            raise SolveError(
                f"Every model of '{signal.header}' runs away in free run. Try a lower na or a longer step."
            )
        laws.append(_output(signal, regression.structure, trained.weights))
        candidates += [_candidate(signal, trial, chosen) for trial in search.trials]
        held_back[signal.name] = signal.scale * chosen.error

    model = IdentifiedModel(step=float(step), time_unit=time_unit, inputs=record.inputs, outputs=tuple(laws))
    run = model.free_run(inputs, outputs)
    training = {law.name: float(np.sqrt(np.mean((run[law.name] - outputs[law.header]) ** 2))) for law in laws}
    for law in laws:
        if (share := max(training[law.name], held_back[law.name]) / law.scale) > 0.5:
            notices.append(
                f"The model of '{law.header}' is poor: its free-run error is {100 * share:.0f} % of the signal's "
                "standard deviation. Look for a missing input, too few or too small moves, or an unstable plant."
            )
    if (states := len(laws) + len(model.lags())) > limits.STATES:
        notices.append(f"The model has {states} states and a case may have {limits.STATES}. Use a longer step.")
    model = with_rest_point(model)
    notices += settling_notices(model, record) + straying_notices(model, record)
    return Fit(model, tuple(candidates), training, held_back, tuple(notices))


def _check_size(record: Record, options: Options) -> None:
    """Refuse orders that the record cannot carry, or that would take too much memory."""
    least = options.impose(Structure((options.nb or 1,) * len(record.inputs), 1, 1))
    if (needed := max(4 * least.columns, 2 * least.memory)) > record.samples:
        message = f"These orders need {needed} samples and the record has {record.samples}."
        raise InputError(f"{message} Lower delay, na or nb, or log for longer.")
    weights = replace(least, neurons=0 if options.kind == "arx" else options.neurons or 5).size
    if weights > (most := min(_MOST_WEIGHTS, _MOST_JACOBIAN_ENTRIES // record.samples)):
        message = f"The model would have {weights} weights; the limit for {record.samples} samples is {most}."
        raise InputError(f"{message} Lower neurons, na or nb, or choose the kind 'arx'.")


def _network_obstacle(record: Record) -> str | None:
    if record.samples < _NETWORK_SAMPLES:
        return f"The record has fewer than {_NETWORK_SAMPLES} samples."
    if not record.shows_curvature():
        return "Each input takes only two levels, which cannot show how the gain changes between them."
    return None


def _choose(search: Search, options: Options, signal: Signal, notices: list[str]) -> Trial:
    linear = search.best_linear()
    if options.kind == "arx" or (options.kind == "auto" and linear.error < 1e-4):
        return linear
    network = search.best_network(linear.structure)
    if network.error < (1 - NETWORK_GAIN) * linear.error:
        return network
    notices.append(
        f"For '{signal.header}' a network is not clearly better than the linear model (held-back error "
        f"{signal.scale * network.error:.4g} against {signal.scale * linear.error:.4g})"
        + (", so the linear model is kept." if options.kind == "auto" else ".")
    )
    return linear if options.kind == "auto" else network


def _candidate(signal: Signal, trial: Trial, chosen: Trial) -> Candidate:
    shape = trial.structure
    orders = (min(shape.delays), shape.na, shape.nb, shape.neurons)
    kind = "narx" if shape.neurons else "arx"
    return Candidate(signal.name, kind, *orders, trial.penalty, signal.scale * trial.error, trial is chosen)


def _output(signal: Signal, structure: Structure, weights: np.ndarray) -> Output:
    """The stored form, in which all inputs share one window of lags and unused lags have weight 0."""
    layer, gains = structure.split(weights)
    delay = min(structure.delays)
    shared = Structure((delay,) * len(structure.delays), structure.nb - delay + 1, structure.na)
    spread = np.zeros((len(layer), shared.columns))
    spread[:, structure.places_in(shared)] = layer
    return Output(
        **signal.model_dump(),
        kind="narx" if structure.neurons else "arx",
        delay=delay,
        na=structure.na,
        nb=structure.nb,
        constant=layer[0, 0],
        linear=spread[0, 1:].tolist(),
        neurons=tuple(
            Neuron(gain=gain, constant=constant, weights=row.tolist())
            for gain, constant, row in zip(gains, layer[1:, 0], spread[1:, 1:], strict=True)
        ),
    )
