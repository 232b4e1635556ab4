"""The training record: checked, named and scaled."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from motune.errors import InputError, Mistake
from motune.model.identified import Signal

FEWEST_SAMPLES, MOST_SAMPLES = 30, 200_000
MOST_SIGNALS = 20
_RESERVED = re.compile(r"tanh|time|pi|.*_(lag\d+|bias|next)", re.IGNORECASE)


@dataclass(frozen=True)
class Record:
    """The signals, and their values with mean 0 and standard deviation 1, a row per signal."""

    inputs: tuple[Signal, ...]
    outputs: tuple[Signal, ...]
    scaled_inputs: np.ndarray
    scaled_outputs: np.ndarray

    @property
    def samples(self) -> int:
        return self.scaled_inputs.shape[1]

    def shows_curvature(self) -> bool:
        """Whether some input visits more than two levels; between two, any curve fits as well as a line."""
        shares = [(row - row.min()) / np.ptp(row) for row in self.scaled_inputs]
        return any(np.mean((share > 0.1) & (share < 0.9)) > 0.02 for share in shares)

    def notices(self) -> list[str]:
        return self._twin_inputs() + self._instant_responses()

    def _twin_inputs(self) -> list[str]:
        pairs = combinations(zip(self.inputs, self.scaled_inputs, strict=True), 2)
        return [
            f"The inputs '{one.header}' and '{other.header}' move together, so the data cannot tell their effects "
            "apart. Move them independently, or leave one out."
            for (one, values), (other, other_values) in pairs
            if abs(np.mean(values * other_values)) > 0.995
        ]

    def _instant_responses(self) -> list[str]:
        """Outputs that the present inputs explain far better than the past alone, which no law here can use."""
        notices = []
        for signal, output in zip(self.outputs, self.scaled_outputs, strict=True):
            signals = np.vstack([self.scaled_inputs, output])
            past = np.vstack([np.ones(self.samples - 3), *(signals[:, lag : lag - 3] for lag in range(3))])
            with_present = np.vstack([past, self.scaled_inputs[:, 3:]])
            before, after = (
                np.std(output[3:] - np.linalg.lstsq(rows.T, output[3:])[0] @ rows) for rows in (past, with_present)
            )
            if before > 1e-3 and after < 0.5 * before and self.samples > 4 * len(with_present):
                notices.append(
                    f"'{signal.header}' moves in the same row as an input, but a model reacts one sample later at the "
                    "soonest. Unless a controller moved the input, shift the inputs up one row or log more often."
                )
        return notices

    def liveliest(self, samples: int) -> slice:
        """The stretch of that many samples in which the stillest signal varies most."""
        signals = np.vstack([self.scaled_inputs, self.scaled_outputs])
        firsts = np.linspace(0, max(self.samples - samples, 0), 50).astype(int).tolist()
        return max((slice(at, at + samples) for at in firsts), key=lambda part: signals[:, part].std(axis=1).min())


def prepare(inputs: Mapping[str, ArrayLike], outputs: Mapping[str, ArrayLike], units: Mapping[str, str]) -> Record:
    """Refuse data from which no model can be fitted, and scale the rest."""
    mistakes = [
        Mistake(key, f"Name from 1 to {MOST_SIGNALS} columns, not {len(given)}.")
        for key, given in (("inputs", inputs), ("outputs", outputs))
        if not 1 <= len(given) <= MOST_SIGNALS
    ]
    mistakes += [
        Mistake(name, "This is both an input and an output. Choose one.") for name in inputs if name in outputs
    ]
    columns = {header: np.asarray(values, dtype=float) for header, values in {**inputs, **outputs}.items()}
    mistakes += [Mistake(header, fault) for header, values in columns.items() if (fault := _fault(values))]
    if len({values.size for values in columns.values()}) > 1:
        lengths = ", ".join(f"{header} {values.size}" for header, values in columns.items())
        mistakes.append(Mistake("", f"The columns differ in length ({lengths}). Give one value of each per sample."))
    if mistakes:
        raise InputError(*mistakes)

    signals: list[Signal] = []
    for place, (header, values) in enumerate(columns.items()):
        name = _identifier(header) or (f"u{place + 1}" if header in inputs else f"y{place + 1 - len(inputs)}")
        while _RESERVED.fullmatch(name) or any(name.lower() == each.name.lower() for each in signals):
            name += "_"
        low, high, mean, spread = (float(measure(values)) for measure in (np.min, np.max, np.mean, np.std))
        unit = units.get(header, "")
        signals.append(
            Signal(name=name, header=header, unit=unit, min=low, max=high, offset=mean, scale=spread, rest=mean)
        )
    scaled = np.array([(columns[signal.header] - signal.offset) / signal.scale for signal in signals])
    split = len(inputs)
    return Record(tuple(signals[:split]), tuple(signals[split:]), scaled[:split], scaled[split:])


def _fault(values: np.ndarray) -> str | None:
    if values.ndim != 1:
        return "Give one value per sample."
    if len(values) < FEWEST_SAMPLES:
        return f"The record has {len(values)} samples and a fit needs {FEWEST_SAMPLES}. Log for longer or more often."
    if len(values) > MOST_SAMPLES:
        return f"The record has {len(values):,} samples; the limit is {MOST_SAMPLES:,}. Use a longer step."
    if not (sound := np.abs(values) < 1e100).all():
        return f"Sample {np.argmin(sound) + 1} is {values[np.argmin(sound)]}. Fill it in, or cut the record there."
    if np.ptp(values) <= max(1e-12 * np.abs(values).max(), 1e-100):
        return (
            f"It stays at {values[0]:g}, so the data say nothing about it. Leave it out, or log a test that moves it."
        )
    return None


def _identifier(header: str) -> str:
    """The header in the letters, digits and underscores that expressions allow; empty if none of it is left."""
    if header.isascii() and header.isidentifier():
        return header
    letters = []
    for letter in unicodedata.normalize("NFKD", header.replace("ß", "ss")):
        if greek := re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (\w+)", unicodedata.name(letter, "")):
            letters.append(greek[2].lower() if greek[1] == "SMALL" else greek[2].title())
        elif not unicodedata.combining(letter):
            letters.append(letter)
    name = re.sub(r"[^A-Za-z0-9]+", "_", "".join(letters)).strip("_")
    return f"x{name}" if name[:1].isdigit() else name
