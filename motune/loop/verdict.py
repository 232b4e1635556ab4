"""A run's verdict in plain words. Inputs are watched as well as outputs, since a runaway may show only there."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from motune.loop.behaviour import Behaviour, Finding
from motune.loop.causes import Causes
from motune.loop.metrics import Watched, final_violations, violations
from motune.loop.simulate import Trace
from motune.model.model import names
from motune.results.validation import with_output_disturbances

VERDICTS = ("diverged", "solver failed", "constraint violated", "oscillating", "offset", "settled")  # worst first
_ALIKE = 3  # findings of one kind that are spelt out


def judge(trace: Trace, seen: Watched | None) -> list[Finding]:
    """All findings, the worst first. The first is the verdict."""
    found = list(_mishaps(trace))
    if seen and not trace.blew_up:
        model = trace.experiment.plant.model
        inputs, outputs = names(model.inputs), seen.outputs
        for name in dict.fromkeys([*outputs, *inputs, *_known_states(trace)]):
            values = seen.errors[name] if name in outputs else seen.columns[name]
            if not np.isfinite(values).all():
                found.append(Finding("diverged", f"{name} became undefined"))
                continue
            signal = Behaviour(name, values, seen, trace.scales[name])
            if name in outputs:
                found += signal.as_output()
            else:
                found += signal.as_input(model.by_name[name]) if name in inputs else signal.as_state()
        found += [] if inputs else _wrong_estimates(trace, seen)
    if not found and seen:
        spreads = ", ".join(f"{name} ± {seen.late(seen.errors[name]).std():.3g}" for name in seen.outputs[:4])
        calm = (
            "no output is off its set point, and no input swings or runs away"
            if seen.outputs
            else "nothing swings or runs away"
        )
        return [Finding("settled", f"the spread stays bounded{spreads and ': '}{spreads}" if seen.sustained else calm)]
    found = [each for verdict in VERDICTS for each in [each for each in found if each.verdict == verdict][:_ALIKE]]
    controlled = trace.tallies and trace.experiment.plant.model.inputs
    return list(_explained(found, Causes(trace, seen))) if seen and controlled else found


def _known_states(trace: Trace) -> list[str]:
    return [name for name in names(trace.experiment.plant.model.states) if name not in trace.unknown]


def _explained(found: list[Finding], causes: Causes) -> Iterator[Finding]:
    """Findings of one kind that share a cause give it once."""
    swinging, given = any(each.verdict == "oscillating" for each in found), set()
    for each in found:
        likely = {
            "diverged": causes.of_runaway(),
            "constraint violated": causes.of_violation(each.about or "", swinging),
            "oscillating": causes.of_swing(),
            "offset": causes.of_offset(each.about or "", each.approaching),
        }
        cause = next(likely[each.verdict], None) if each.about else None
        yield each._replace(text=f"{each.text}. {cause}") if cause and (each.verdict, cause) not in given else each
        given.add((each.verdict, cause))


def _wrong_estimates(trace: Trace, seen: Watched) -> Iterator[Finding]:
    """Without a controller, the estimates are what a run is about."""
    columns = with_output_disturbances(seen.columns)
    for name in _known_states(trace):
        error = np.abs(columns.get(f"estimate.{name}", seen.columns[name]) - seen.columns[name])
        last = error[-max(len(error) // 10, 1) :].mean()
        if not last <= max(0.1 * error.max(), 0.05 * trace.scales[name]):
            yield Finding("offset", f"the estimate of {name} ends {last:.3g} off its true value")


def _mishaps(trace: Trace) -> Iterator[Finding]:
    step = trace.experiment.plant.step
    if trace.blew_up:
        yield Finding("diverged", f"at time {len(trace.tallies) * step:g}, {trace.blew_up}")
    if trace.gave_up:
        yield Finding("solver failed", f"the run stopped at time {len(trace.tallies) * step:g}: {trace.gave_up}")
    elif trace.failed:
        first = trace.first_failure
        yield Finding(
            "solver failed", f"{len(trace.failed)} step(s) failed, first at time {trace.failed[0] * step:g}: {first}"
        )
    for name, (amount, counts) in violations(trace).items():
        if counts:
            yield Finding("constraint violated", f"{name} is violated by up to {amount:.3g}", name)
    ended = len(trace.tallies) >= trace.experiment.plant.timing.intervals
    for name, amount in final_violations(trace, len(trace.tallies), 1e-2).items() if ended else ():
        if amount:
            yield Finding(
                "constraint violated", f"the final constraint {name} is still missed by {amount:.3g} at the run's end"
            )
