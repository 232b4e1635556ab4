"""The margins of each input of an experiment, or the reason why there are none."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from motune.errors import SolveError
from motune.loop.assemble import Experiment
from motune.loop.controllers.obstacles import limits_reached
from motune.loop.margins.linear import linearized
from motune.loop.margins.nyquist import Response
from motune.loop.margins.rest import NoMargins, rested
from motune.loop.simulate import Loop
from motune.results.margins import Margin, Margins

_NO_LOOP = 1e-5  # the size of an input's answer to its own upset that differences cannot tell from none


def margins_of(experiment: Experiment) -> Margins:
    if not experiment.plant.model.inputs:
        return "the case has no inputs"
    if experiment.simulator:
        return "a simulator cannot be linearised. Without [plant], the margins are those on the case's equations"
    try:
        with np.errstate(all="ignore"):
            return _at_rest(rested(experiment))
    except NoMargins as reason:
        return str(reason)
    except (SolveError, np.linalg.LinAlgError) as error:
        return f"the loop cannot be linearised: {error}"


def _at_rest(loop: Loop) -> Margins:
    idle = dict(_idle(loop))
    if len(idle) == len(loop.inputs):
        return {**idle}
    a, b, c = linearized(loop)
    c[[name in loop.feedback.assembly.phase.actuators for name in loop.inputs]] = 0
    response = Response(a + b @ c, b, c)
    if response.growth:
        return f"the loop is unstable where the run ends: an upset grows by {100 * response.growth:.2g} % in each step"
    found: dict[str, Margin | str] = {}
    for j, name in enumerate(loop.inputs):
        if name in idle:
            found[name] = idle[name]
        elif response.size(j) < _NO_LOOP:
            found[name] = (
                f"no feedback passes through {name}: it has no effect on the readings, or does not answer them"
            )
        else:
            found[name] = Margin(gain=response.gains(j), delay=response.delay(j))
    return found


def _idle(loop: Loop) -> Iterator[tuple[str, str]]:
    """The inputs that cannot answer an upset in both directions, each with the reason."""
    assembly = loop.feedback.assembly
    for each, value in zip(assembly.belief.model.inputs, loop.command, strict=True):
        if each.name in assembly.phase.actuators:
            yield each.name, f"{each.name} is out of action"
        elif limit := next(limits_reached(each, np.full(2, value)), None):
            yield each.name, f"the run ends with {limit}, where it gives no feedback"
