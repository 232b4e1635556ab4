"""What a sampled signal does: overshoot, drift or swing."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

FEWEST = 8  # samples from which a trend can be told


def overshoot(
    error: np.ndarray, setpoint: np.ndarray, start: float, band: float, upsets: Sequence[int], previewed: bool
) -> float | None:
    """The largest over the start and the set point's steps, in percent of the step.

    Once a response has arrived, it ends at the next of the `upsets`: what follows is no answer to this step.
    """
    starts = [0, *(np.flatnonzero(np.diff(setpoint)) + 1).tolist(), len(error)]
    found = []
    for first, end in zip(starts, starts[1:], strict=False):
        step = setpoint[0] - start if first == 0 else setpoint[first] - setpoint[first - 1]
        if abs(step) > band and end - first > 2 and (first < 2 or setpoint[first - 1] == setpoint[first - 2]):
            beyond = error[first:end] / step
            if first and beyond[0] > 0 and not previewed:  # it had not arrived, and now comes from the other side
                beyond = -beyond / max(beyond[0], 1.0)
            lengths = (each - first for each in upsets if first + 4 <= each < end)
            length = next((n for n in lengths if np.abs(beyond[n - max(n // 4, 2) : n]).max() < 0.1), None)
            found.append(100 * max(float(beyond[:length].max()), 0.0))
    return max(found, default=None)


class Drift(NamedTuple):
    end: float  # of the trend
    relentless: bool  # not slowing, and far straighter than a random walk happens to be


def drift_of(values: np.ndarray, band: float) -> Drift | None:
    """A one-way trend that stands well clear of the noise, after the first quarter. A mean would hide it."""
    values = values[len(values) // 4 :]
    if len(values) < 2 * FEWEST or not np.isfinite(values).all():
        return None
    time = np.linspace(0, 1, len(values))
    trend = np.polynomial.Polynomial.fit(time, values, 2)
    noise, (first, second) = float((values - trend(time)).std()), np.diff(trend([1 / 6, 1 / 2, 5 / 6]))
    if first * second <= 0 or min(abs(first), abs(second)) < max(3 * noise, band):
        return None
    allowance = 0.02 * abs(first) + 9 * noise / np.sqrt(len(values))  # about three deviations of the curvature
    return Drift(float(trend(1.0)), bool(abs(second) > max(abs(first) - allowance, 10 * noise)))


def reversals(values: np.ndarray, band: float) -> int:
    """How often the signal turns round after moving by more than the band."""
    count, direction, low, high = 0, 0, values[0], values[0]
    for value in values:
        low, high = min(low, value), max(high, value)
        turned = 1 if direction <= 0 and value - low > band else -1 if direction >= 0 and high - value > band else 0
        if turned:
            count, direction, low, high = count + bool(direction), turned, value, value
    return count


def is_periodic(values: np.ndarray) -> bool:
    """Noise forgets itself; an oscillation comes back, upside down after half a period and upright after a whole."""
    centred = values - values.mean()
    if len(values) < 20 or not centred.any():
        return False
    spectrum = np.abs(np.fft.rfft(centred, 2 * len(values))) ** 2
    correlation = np.fft.irfft(spectrum)[: len(values) // 2] / (centred @ centred)
    trough = int(correlation.argmin())
    return bool(correlation[trough] < -0.7 and correlation[trough:].max() > 0.6)


def goes_on(values: np.ndarray) -> bool:
    """It still moves at the end, and by more than one step or the remains of a decay."""
    *_, third, last = (float(np.ptp(each)) for each in np.array_split(values, 4))
    changes = np.flatnonzero(np.abs(np.diff(values)) > 1e-12 * np.abs(values).max())
    late = changes[changes >= len(values) // 2]
    if len(late) < 3 or len(values) - 2 - late[-1] > max(1.5 * np.diff(late).max(), len(values) / 20):
        return False
    return bool(last > 0.02 * np.ptp(values) or last > 0.7 * third > 1e-6 * np.ptp(values))


def turns(values: np.ndarray) -> int:
    """How often a driver or its slope turns round. A response to it may turn about as often."""
    return max(
        reversals(each, 0.02 * np.abs(each - at).max()) for each, at in ((values, values[0]), (np.diff(values), 0))
    )


def unexplained(values: np.ndarray, drivers: Sequence[np.ndarray]) -> np.ndarray:
    """The last three quarters of a signal, less what can be a response to the drivers.

    Such a response is fitted from the drivers under lags and leads of several lengths, and their low harmonics.
    """
    first = len(values) // 4
    courses = np.column_stack([(each - each.mean()) / each.std() for each in drivers])
    courses = _leading(courses, 3)
    memories = np.array([0, 0.4, 0.7, 0.85, 0.93])[:, None]
    lagged, led = (_filtered(courses[::way], memories)[::way] for way in (1, -1))
    linear = np.hstack([lagged, led, np.vstack([courses[:1], courses[:-1]])])[first:]
    a, b = _leading(linear - linear.mean(axis=0), 2).T[[0, -1]]
    a, b = a / a.std(), b / b.std()
    harmonics = np.column_stack([a**i * b**j for i in range(4) for j in range(4 - i)])
    terms = np.hstack([linear - linear.mean(axis=0), 0.3 * harmonics])
    basis, rest = _leading(terms, len(linear) // 3), values[first:] - values[first:].mean()
    return rest - basis @ np.linalg.lstsq(basis, rest)[0]


def _filtered(courses: np.ndarray, memories: np.ndarray) -> np.ndarray:
    state, found = courses[0] + 0 * memories, []
    for row in courses:
        state = memories * state + (1 - memories) * row
        found.append(state.ravel())
    return np.array(found)


def _leading(columns: np.ndarray, most: int) -> np.ndarray:
    """The principal components. Faint ones could be made to fit anything, and are left out."""
    left, sizes, _ = np.linalg.svd(columns, full_matrices=False)
    return (left * sizes)[:, sizes >= 3e-3 * sizes[0]][:, :most]
