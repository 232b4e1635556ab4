"""What a user must know about a fit: a remark beside a parameter, and notices with their remedies."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

import numpy as np

from motune.identification.physical.estimate import Estimate, Followed


def remarks(estimate: Estimate) -> Iterator[tuple[str, str]]:
    found, system = estimate.uncertainty, estimate.followed.misfit.system
    for i, name in enumerate(system.fitted):
        others = [system.fitted[j] for group in found.tangled if i in group for j in group if j != i]
        if name in system.stepped:
            yield name, "in whole steps"
        elif i in found.idle:
            yield name, "has no effect"
        elif others:
            yield name, f"trades with {', '.join(others[:3])}{', ...' * (len(others) > 3)}"
        elif found.on_bound[i]:
            yield name, "at a bound"
        elif np.isnan(found.std[i]):
            yield name, "not determined"
        elif i in found.loose:
            yield name, "rough interval"


def about_errors(estimate: Estimate, tested: Followed | None, ahead: bool) -> Iterator[str]:
    errors, spread, trial = estimate.followed.errors, estimate.spread, estimate.trial
    if trial.gains and not ahead:
        yield "The model is unstable or drifts, so it was fitted and scored by its predictions one row ahead."
    if trial.read_first:
        yield "The logs fit best with each row's signals read just before its inputs act, so they were taken so."
    poor = [name for name, error in errors.items() if error > 0.7 * spread[name] and name in estimate.patterned]
    if poor:
        yield f"The model explains little of {', '.join(poor)}. Check its equations, offsets, units and guesses."
    elif patterned := [name for name in estimate.patterned if errors[name] > 1e-4 * spread[name]]:
        yield (
            f"The errors in {', '.join(patterned)} follow a pattern, which widens the standard errors. The model may "
            "lack something" + ("." if trial.gains else "; if instead disturbances acted under feedback, add --ahead.")
        )
    tests = tested.errors if tested else {}
    if worse := [n for n, error in tests.items() if error > max(2 * errors.get(n, math.inf), 0.01 * spread[n])]:
        yield f"The test is much further off in {', '.join(worse)}. Fit to logs that cover its conditions too."
    if not trial.converged:
        yield "The search did not converge. Run fit again on fitted.toml, or give --bounds."


def about_parameters(estimate: Estimate) -> Iterator[str]:
    found, fitted = estimate.uncertainty, estimate.followed.misfit.system.fitted

    def listed(places: Iterable[int]) -> str:
        return ", ".join(fitted[i] for i in places)

    # A dead time of 0 is no sign of trouble.
    if bound := [i for i in np.flatnonzero(found.on_bound).tolist() if estimate.lower[i] or estimate.upper[i] < np.inf]:
        yield f"At a bound: {listed(bound)}. Widen --bounds, unless they are physical."
    if found.idle:
        yield f"No effect on the logged signals: {listed(found.idle)}. Log a signal or a test in which it acts."
    for group in found.tangled:
        if len(group) > 1:
            yield (
                f"The data cannot tell {listed(group)} apart. Fix one by leaving it out of --parameters, or log "
                "other signals or conditions."
            )
        else:
            yield f"The data do not determine {listed(group)}. Log a test in which it matters more."
