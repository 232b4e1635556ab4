"""A model fitted to data: its file format, its free run, and the same model as tables of a case.

Every signal is scaled as (value - offset) / scale. In those terms each output obeys

    y(k) = constant + linear . r + sum over neurons of gain * tanh(constant + weights . r)
    r    = [each input at k-delay .. k-nb; the same output at k-1 .. k-na]
"""

from __future__ import annotations

import json
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator

from motune.errors import InputError, Mistake, suggest

FORMAT = 1
LONGEST_LAG = 250
_GROUP = 16
_REMEDY = "Restore the file, or run 'motune identify' again."


class _Frozen(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class Signal(_Frozen):
    """One column of the training data. `rest` is its value at the point where simulations start by default."""

    name: Annotated[str, Field(pattern=r"^[A-Za-z_][A-Za-z0-9_]*$")]
    header: str
    unit: str = ""
    min: float
    max: float
    offset: float
    scale: Annotated[float, Field(gt=0)]
    rest: float


class Neuron(_Frozen):
    """gain * tanh(constant + weights . r)"""

    gain: float
    constant: float
    weights: tuple[float, ...]


class Output(Signal):
    """A signal and the law that predicts it: ARX has no neurons, and NARX may leave `linear` empty."""

    kind: Literal["arx", "narx"]
    delay: Annotated[int, Field(ge=1)]
    na: Annotated[int, Field(ge=0, le=LONGEST_LAG)]
    nb: Annotated[int, Field(ge=1, le=LONGEST_LAG)]
    constant: float
    linear: tuple[float, ...] = ()
    neurons: tuple[Neuron, ...] = ()

    @property
    def memory(self) -> int:
        """How many samples back the law looks."""
        return max(self.na, self.nb)


class IdentifiedModel(_Frozen):
    """Discrete-time laws, one per output, that advance by `step`."""

    format: Literal[1] = 1
    step: Annotated[float, Field(gt=0)]
    time_unit: str = ""
    inputs: Annotated[tuple[Signal, ...], Field(min_length=1)]
    outputs: Annotated[tuple[Output, ...], Field(min_length=1)]

    @model_validator(mode="after")
    def _parts_fit_together(self) -> Self:
        for output in self.outputs:
            if output.nb < output.delay:
                raise ValueError(f"nb of '{output.name}' is below its delay")
            if (output.kind == "narx") != bool(output.neurons) or not (output.neurons or output.linear):
                raise ValueError(f"the weights of '{output.name}' are not those of kind '{output.kind}'")
            size = len(self._regressors(output))
            if len(output.linear) not in (0, size) or any(len(each.weights) != size for each in output.neurons):
                raise ValueError(f"each list of weights of '{output.name}' must hold {size} numbers")
        names = [signal.name for signal in self.signals] + list(self.lags())
        names += [f"{output.name}_{part}" for output in self.outputs for part in ("bias", "next")]
        if len(set(names)) < len(names):
            raise ValueError(f"the name '{next(name for name in names if names.count(name) > 1)}' is used twice")
        return self

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote; a damaged file or a newer format is an InputError."""
        try:
            content = json.loads(text)
        except (ValueError, RecursionError) as error:
            line = getattr(error, "lineno", None)
            raise InputError(Mistake("", f"The model is not valid JSON. {_REMEDY}", line)) from None
        version = content.get("format") if isinstance(content, dict) else None
        if type(version) is not int:
            raise InputError(Mistake("format", f"This is not a model written by motune. {_REMEDY}"))
        if version > FORMAT:
            message = f"The model has the newer format {version}; this motune reads format {FORMAT}. Upgrade motune."
            raise InputError(Mistake("format", message))
        try:
            return cls.model_validate_json(text, strict=True)
        except ValidationError as error:
            found = [(".".join(map(str, each["loc"])), each["msg"]) for each in error.errors()[:10]]
            raise InputError(
                *(Mistake(key, f"The model is damaged ({cause}). {_REMEDY}") for key, cause in found)
            ) from None

    def to_json(self) -> str:
        return self.model_dump_json(indent=2) + "\n"

    @property
    def signals(self) -> tuple[Signal, ...]:
        return (*self.inputs, *self.outputs)

    def ranges(self) -> dict[str, tuple[float, float]]:
        """The lowest and highest value of each signal in the training data."""
        return {signal.name: (signal.min, signal.max) for signal in self.signals}

    def lags(self) -> dict[str, tuple[str, int]]:
        """Each state that remembers the past: its name -> (signal, samples back)."""
        depths = {output.name: output.na - 1 for output in self.outputs}
        depths |= {signal.name: max(output.nb for output in self.outputs) - 1 for signal in self.inputs}
        return {_lagged(name, lag): (name, lag) for name, depth in depths.items() for lag in range(1, depth + 1)}

    def free_run(
        self, inputs: Mapping[str, ArrayLike], first_outputs: Mapping[str, ArrayLike] | None = None
    ) -> dict[str, np.ndarray]:
        """Each output, by name, at every sample of `inputs`, with the model's own predictions fed back.

        Both mappings are keyed by name or by header. Of `first_outputs` only the first `memory` samples are used,
        so a whole record may be passed; the default is the rest point. Before sample 0 every signal is taken to
        have held its first value. An unstable model may end in inf or nan.
        """
        scaled = [(_column(inputs, signal) - signal.offset) / signal.scale for signal in self.inputs]
        if len({len(column) for column in scaled}) > 1:
            raise InputError("The inputs differ in length. Give each one value per sample.")
        samples = np.arange(len(scaled[0]))
        run = {}
        for output in self.outputs:
            first = np.array([output.rest]) if first_outputs is None else _column(first_outputs, output)
            first = first[: min(output.memory, len(samples))]
            lags = np.arange(output.delay, output.nb + 1)
            past_inputs = np.hstack([column[np.maximum(samples[:, None] - lags, 0)] for column in scaled])
            with np.errstate(over="ignore", invalid="ignore"):
                predicted = _recurse(output, past_inputs, (first - output.offset) / output.scale)
                run[output.name] = np.r_[first, output.offset + output.scale * predicted[len(first) :]]
        return run

    def tables(self, initial: Mapping[str, float] | None = None) -> dict[str, dict[str, Any]]:
        """The model as the parameters, states, definitions and updates of a case, in physical units.

        `initial` gives start values of inputs and outputs, and their lags follow them; the rest start at `rest`.
        State `y` is y(k), `y_lag1` is y(k-1), definition `y_next` is the law, and y(k+1) = y_next + y_bias.
        """
        signals = {signal.name: signal for signal in self.signals}
        start = {name: signal.rest for name, signal in signals.items()} | dict(initial or {})
        if unknown := [name for name in start if name not in signals]:
            message = "The identified model has no such input or output."
            raise InputError(*(Mistake(name, f"{message} {suggest(name, signals)}") for name in unknown))
        lags = self.lags()
        held = {output.name: output.name for output in self.outputs} | {state: of for state, (of, _) in lags.items()}
        return {
            "parameters": {f"{output.name}_bias": 0.0 for output in self.outputs},
            "states": {
                state: {"initial": float(start[of]), "scale": signals[of].scale, "unit": signals[of].unit}
                for state, of in held.items()
            },
            "definitions": {f"{output.name}_next": self._law(output) for output in self.outputs},
            "updates": {output.name: f"{output.name}_next + {output.name}_bias" for output in self.outputs}
            | {state: _lagged(of, lag - 1) for state, (of, lag) in lags.items()},
        }

    def _regressors(self, output: Output) -> list[tuple[Signal, int]]:
        of_inputs = [(signal, lag) for signal in self.inputs for lag in range(output.delay, output.nb + 1)]
        return of_inputs + [(output, lag) for lag in range(1, output.na + 1)]

    def _law(self, output: Output) -> str:
        # The law gives sample k+1, so a regressor `lag` samples back is the state `lag - 1` samples back.
        regressors = self._regressors(output)
        deviations = [f"({_lagged(each.name, lag - 1)} {_signed(-each.offset)})" for each, lag in regressors]

        def terms(weights: Sequence[float], factor: float) -> list[str]:
            return [
                f"{_signed(factor * weight / signal.scale)} * {deviation}"
                for weight, (signal, _), deviation in zip(weights, regressors, deviations, strict=False)
                if weight
            ]

        neurons = [
            f"{_signed(output.scale * each.gain)} * tanh({_sum(each.constant, terms(each.weights, 1.0))})"
            for each in output.neurons
        ]
        return _sum(output.offset + output.scale * output.constant, terms(output.linear, output.scale) + neurons)


def _lagged(name: str, lag: int) -> str:
    return f"{name}_lag{lag}" if lag else name


def _signed(number: float) -> str:
    return f"{'-' if number < 0 else '+'} {abs(number)!r}"


def _sum(constant: float, signed_terms: list[str]) -> str:
    if len(signed_terms) > _GROUP:  # brackets keep a long sum far below the limit on expression depth
        groups = [" ".join(signed_terms[at : at + _GROUP]) for at in range(0, len(signed_terms), _GROUP)]
        return _sum(constant, [f"+ ({group.removeprefix('+ ')})" for group in groups])
    return " ".join([repr(constant), *signed_terms])


def _column(given: Mapping[str, ArrayLike], signal: Signal) -> np.ndarray:
    key = signal.header if signal.header in given else signal.name
    if key not in given:
        raise InputError(Mistake(signal.name, f"The model needs this signal. {suggest(signal.name, given)}"))
    column = np.atleast_1d(np.asarray(given[key], dtype=float))
    if column.ndim != 1 or not column.size:
        raise InputError(Mistake(signal.name, "Give one value per sample, and at least one."))
    return column


def _recurse(output: Output, past_inputs: np.ndarray, first: np.ndarray) -> np.ndarray:
    """The scaled free run of one output from its scaled `first` samples."""
    na, split = output.na, past_inputs.shape[1]
    weights = np.array([output.linear or (0.0,) * (split + na), *(each.weights for each in output.neurons)])
    gains = np.array([each.gain for each in output.neurons])
    driven = past_inputs @ weights[:, :split].T + [output.constant, *(each.constant for each in output.neurons)]
    oldest_first = weights[:, split:][:, ::-1]
    history = np.r_[np.full(na, first[0]), first, np.empty(len(driven) - len(first))]
    for k in range(len(first), len(driven)):
        sums = driven[k] + oldest_first @ history[k : k + na]
        history[k + na] = sums[0] + gains @ np.tanh(sums[1:])
    return history[na:]
