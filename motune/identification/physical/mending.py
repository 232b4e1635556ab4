"""Flaws of a log that show only in the misses of a first fit, and the logs without them."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import median_filter

from motune.identification.physical.log import Guess, Log
from motune.identification.physical.misfit import Misfit, Trial
from motune.identification.physical.noise import is_white

_SPIKE = 7.0  # standard deviations
_MOST_SPIKES = 0.05  # of a signal's readings
_MOST_CHANGES = 300


@dataclass(frozen=True, eq=False)
class Mended:
    logs: list[Log]
    notes: dict[int, str]  # by log
    must_explain_all: bool = False  # it could as well hide a fault of the model, so it counts only if no other is left


def _misses(misfit: Misfit, trial: Trial) -> list[np.ndarray]:
    return [course.signals - log.readings for course, log in zip(misfit.courses(trial), misfit.logs, strict=True)]


def without_spikes(misfit: Misfit, trial: Trial) -> Mended | None:
    """A spike stands out from the readings beside it, and the model does not follow it."""
    logs, notes = [], {}
    for i, (log, misses) in enumerate(zip(misfit.logs, _misses(misfit, trial), strict=True)):
        spikes = np.zeros_like(log.seen)
        for j in np.flatnonzero(log.seen.sum(axis=0) >= 20):
            own, read = misses[log.seen[:, j], j], log.readings[log.seen[:, j], j]
            # A reading in coarse steps is no spike for being one step off.
            least = max(
                1.5 * np.diff(np.unique(read)).min(initial=np.inf), 0.02 * np.ptp(np.quantile(read, [0.1, 0.9]))
            )
            limit = max(_SPIKE * np.quantile(np.abs(own - np.median(own)), 0.8) / 1.28, least)
            out = np.all([np.abs(each - median_filter(each, 5, mode="mirror")) > limit for each in (own, read)], axis=0)
            out &= np.abs(own - np.median(own)) > limit
            spikes[log.seen[:, j], j] = out & (out.mean() <= _MOST_SPIKES)
        logs.append(replace(log, readings=np.where(spikes, np.nan, log.readings)))
        if found := [f"{misfit.system.signals[j]} at {log.time[k]:g}" for k, j in np.argwhere(spikes)]:
            more = f" and {len(found) - 4} more" * (len(found) > 4)
            notes[i] = f"spikes are left out of the fit and its errors: {', '.join(found[:4])}{more}"
    return Mended(logs, notes) if notes else None


def with_history(misfit: Misfit, trial: Trial) -> Mended | None:
    """For a dead time, a log is driven by inputs from before it. If they moved, the model can start only after that."""
    longest = misfit.system.dead_times(trial.values[: misfit.unknowns.count])[0].max(initial=0)
    logs, notes = list(misfit.logs), {}
    for i, (log, misses) in enumerate(zip(misfit.logs, _misses(misfit, trial), strict=True)):
        first = int(np.searchsorted(log.time, log.time[0] + 1.05 * longest)) + 1
        if longest <= log.interval or log.known_start or first > len(log.time) / 3:
            continue
        counts = log.seen[:first].sum(axis=0)
        early, late = (np.nansum(each**2, axis=0) for each in np.split(misses, [first]))
        usual = np.maximum(late / log.seen[first:].sum(axis=0), (1e-4 * misfit.spread) ** 2)
        if (early > usual * (2 * counts + 12)).any():
            readings = np.where(np.arange(len(log.time))[:, None] < first, np.nan, log.readings)
            logs[i] = replace(log, readings=readings, first=first, guesses=tuple(e for e in log.guesses if e.row >= 0))
            notes[i] = f"readings before {log.time[first]:g} are left out: they answer inputs from before the log"
    return Mended(logs, notes) if notes else None


def with_unseen_changes(misfit: Misfit, trial: Trial) -> Mended | None:
    """Where rows are missing, an input may have changed before the row that shows it. Its mean there is estimated."""
    if is_white(misfit, trial):
        return None
    logs, notes, count = [], {}, 0
    for i, log in enumerate(misfit.logs):
        lengths, moves, taken = (
            np.diff(log.time),
            np.diff(log.sources, axis=0),
            {(e.row, e.source) for e in log.guesses},
        )
        usual = misfit.system.step if misfit.system.model.discrete else np.quantile(lengths, 0.1)
        places = np.argwhere((moves != 0) & (lengths > 1.1 * usual)[:, None]).tolist()
        added = [Guess(k, j, log.sources[k, j], abs(moves[k, j])) for k, j in places if (k, j) not in taken]
        logs.append(replace(log, guesses=(*log.guesses, *added)))
        if added:
            count, notes[i] = (
                count + len(added),
                f"inputs changed between rows; {len(added)} of their values are estimated",
            )
    return Mended(logs, notes, True) if 0 < count <= min(_MOST_CHANGES, misfit.counts.sum() / 4) else None


MENDS = without_spikes, with_history, with_unseen_changes


def carried_over(misfit: Misfit, trial: Trial, other: Misfit) -> np.ndarray:
    """The trial's parameters and states, as unknowns of the mended logs."""
    unknowns, values = other.unknowns, other.unknowns.guess.copy()
    values[: unknowns.count] = trial.values[: unknowns.count]
    for log, place, course in zip(other.logs, unknowns.places, misfit.courses(trial), strict=True):
        values[place.states] = course.states[course.pieces.read[log.first], place.free]
    return np.clip(values, unknowns.lower, unknowns.upper)
