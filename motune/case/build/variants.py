"""A scenario's parameters where the case reads them only once: in a bound, a set point, a factor or an index.

There a changed value takes a case of its own, for the plant or for the controller.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass

from motune.case.scope import Scope
from motune.loop.scenario import Scenario
from motune.model.model import Model
from motune.model.symbolic import numeric_value

_READ_ONCE = re.compile(
    r"(scenarios\..+\.)?(?P<limit>(states|algebraics|variables|inputs)\..+\.(min|max|max_move))"
    r"|(scenarios\..+\.)?(setpoints\..+|constraints\..+penalty)"
    r"|(objectives\..+|regularization)\.(track|moves)\..+|horizon\.step"
)
_INDEX = "an index or a range"


@dataclass(frozen=True)
class Variant:
    """The parameters with which the case must be built anew, for each side of the loop."""

    plant: Mapping[str, float]
    model: Mapping[str, float]


def variant_of(scenario: Scenario, model: Model, others: list[str], scope: Scope) -> Variant:
    """Refuses by name what cannot be honoured. The keys of the `others` scenarios do not count."""
    readers = dict.fromkeys(scope.context.indexing, [_INDEX])
    readers |= dict.fromkeys(model.depends_on(*scope.forms.fixed), ["the dead time of a state"])
    readers |= dict.fromkeys(model.depends_on(*scope.forms.structural), ["the order of a transfer function"])
    plant = {name: each.fixed for name, each in scenario.plant.items() if each.fixed is not None}
    for changes in (plant, scenario.model) if scope.forms.divisors else ():
        values = model.with_parameters(changes).parameter_values()
        lost = [each for each in scope.forms.divisors if numeric_value(each, values) == 0]
        readers |= dict.fromkeys(model.depends_on(*lost) & changes.keys(), ["the order of a transfer function"])
    for key, expression in scope.evaluated.items():
        if _READ_ONCE.fullmatch(key) and not key.startswith(tuple(f"scenarios.{name}." for name in others)):
            readers |= {name: [*readers.get(name, ()), key] for name in model.depends_on(expression)}
    in_dead_times = model.depends_on(*scope.forms.times)
    for side, changed in (("plant", scenario.plant), ("model", scenario.model)):
        for name in changed:
            key, places = f"scenarios.{scenario.name}.{side}.{name}", readers.get(name, [])
            own = [each for each in places if re.search(r"(^|\.)inputs\.", each)]
            if "horizon.step" in places:
                scope.fail(key, f"'{name}' sets horizon.step, which a scenario cannot change. Give the step a number")
            elif side == "model":
                continue
            elif name in in_dead_times and not scenario.plant[name].constant:
                scope.fail(key, f"'{name}' is a dead time, which cannot change during a run. Give a number or a range")
            elif places and scenario.plant[name].fixed is None:
                remedy = "Give a number here; or schedule setpoints, or write the limit under [constraints]"
                scope.fail(key, f"{places[0]} reads '{name}' once, so it cannot follow a signal or a draw. {remedy}")
            elif (own or (places and name in scenario.measured)) and scenario.model.get(name) != scenario.plant[
                name
            ].fixed:
                scope.fail(
                    key,
                    f"the controller reads '{name}' in {(own or places)[0]}. Write model.{name}, too or instead",
                )
    return Variant(*(values if readers.keys() & values.keys() else {} for values in (plant, scenario.model)))
