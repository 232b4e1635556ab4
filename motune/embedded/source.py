"""A controller's two files, mpc.h and mpc.c: the fixed C of `c/` around what is generated for this controller."""

from __future__ import annotations

from collections.abc import Sequence
from importlib.resources import files
from typing import Any

import numpy as np

from motune.embedded.aim import first_target, write_target, write_terminal
from motune.embedded.estimator import write_estimator, write_model
from motune.embedded.memory import Field, Needs, arrays, scalars, size_of_last
from motune.embedded.plan import Plan
from motune.embedded.status import Status
from motune.embedded.text import Text, number
from motune.loop.controllers.converged import Converged
from motune.loop.estimators.direct import Direct
from motune.loop.estimators.kalman import ExtendedKalman
from motune.loop.feedback import Feedback
from motune.model.equations import flat
from motune.model.model import PHASE, SAMPLE, names

_ROUNDS = {"ITERATIONS": 100, "ACTIVE_SET_ROUNDS": 8, "INTERIOR_POINT_ROUNDS": 80, "NEWTON_STEPS": 40}
_WILD = 1e9  # times its size: such a reading is no measurement


def fixed_part(name: str) -> str:
    return (files("motune.embedded") / "c" / f"{name}.c").read_text(encoding="utf-8")


def _rendered(template: str, **values: Any) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    options: dict[str, Any] = {"trim_blocks": True, "lstrip_blocks": True, "keep_trailing_newline": True}
    environment = Environment(loader=PackageLoader("motune.embedded"), undefined=StrictUndefined, **options)
    return environment.get_template(f"{template}.j2").render(values)


class Source:
    """Of a `Feedback` that has not yet run, and that lacks nothing. No text of the user's enters it."""

    def __init__(self, feedback: Feedback, weights: Sequence[float], first_plan: Any = ()) -> None:
        """`first_plan` holds variables from which the first step starts."""
        controller, estimator, belief = feedback.controller, feedback.estimator, feedback.assembly.belief
        assert isinstance(controller, Converged) and isinstance(estimator, Direct | ExtendedKalman)
        self.feedback, self.text, self.previews = feedback, Text(), list(feedback.experiment.scenario.preview)
        text, needs = self.text, Needs(work=1)
        self.counts = {
            "MEASUREMENTS": len(belief.sensors),
            "INPUTS": len(belief.model.inputs),
            "SETPOINTS": len(feedback.setpoints),
            "PARAMETERS": len(feedback.parameters),
            "WEIGHTS": len(weights),
            "PREVIEWS": len(self.previews),
            "ESTIMATES": len(belief.names),
        }
        text.table("double", "FIRST_WEIGHTS", weights)
        inner = self._write_given()
        self.plan = plan = Plan(controller, self._varying(controller), text, needs)
        write_model(belief, text, needs, slopes=isinstance(estimator, ExtendedKalman) and not estimator.constant_gain)
        part, own = write_estimator(estimator, text, needs)
        self._parts, inner = [part], [*inner, *own, *plan.fields()]
        situation, aimed = len(feedback.setpoints) + len(belief.free), dict[str, list[Field]]()
        text.define(SITUATION=situation, STORED_VARIABLES=len(first_plan))
        text.table("float", "FIRST_PLAN", first_plan)
        if controller.aim:
            aimed = write_target(controller.aim, situation, first_target(controller.aim, feedback), text, needs)
            self._parts, inner = [*self._parts, "target"], inner + scalars("mpc_aim", "aim")
        if controller.whole.end.terminal_size:
            inner += write_terminal(controller.solvers.guesses.riccati, belief.known, plan.chain, plan.positions)
            self._parts, inner = [*self._parts, "terminal"], inner + arrays("double", regulated_for=situation)
        inner += arrays("double", work=needs.pop("work")) + scalars("mpc_scratch", "scratch")
        scratch = arrays("double", **needs) + scalars("double", "damping") + scalars("int", "factorizations")
        self._structures = {"mpc_scratch": scratch, **aimed, "mpc_inner": inner}
        self._largest = max(plan.size, *needs.values())

    def _varying(self, controller: Converged) -> set[str]:
        """The free parameters and tracked signals that can differ between the intervals of a plan."""
        belief = self.feedback.assembly.belief
        varying = {*self.previews, *belief.model.lags, SAMPLE} & {*belief.free, *self.feedback.setpoints}
        tracked = controller.whole.problem.tracked
        return varying | {name for name in tracked if belief.own_name(name) in varying or (controller.aim and varying)}

    def _write_given(self) -> list[Field]:
        feedback, text, previews = self.feedback, self.text, self.previews
        belief, model = feedback.assembly.belief, feedback.assembly.belief.model
        given, earlier = [*feedback.setpoints, *feedback.parameters], {**model.lags, **model.taps}
        remembered = list(dict.fromkeys([*names(model.inputs), *(signal for signal, _ in model.lags.values())]))
        sources = []
        for name in belief.known:
            signal, back = earlier.get(name, (name, 0))
            origin = "OF_INPUT" if name in model.taps else {SAMPLE: "OF_SAMPLE", PHASE: "OF_PHASE"}.get(name)
            sources.append((origin or given.index(signal), remembered.index(signal) if back else 0, back))
        depth, mean = max((back for _, back in earlier.values()), default=1), feedback.assembly.first_guess()
        equations, known = belief.equations, belief.equations.nominal[: len(belief.known)]
        expected = flat(equations.function(equations.signals(belief.sensors))(*equations.start()))
        self.first_estimate, self.first_readings = mean, np.nan_to_num(expected, posinf=0, neginf=0)
        text.tables(
            "double",
            FIRST_GIVEN=[*feedback.setpoints.values(), *feedback.parameters.values()],
            FIRST_ESTIMATE=mean,
            FIRST_INPUT=feedback.acting,
            FIRST_POINT=[*mean, *feedback.acting, *known],
            LARGEST_READING=_WILD * (belief.sensor_scales + np.abs(self.first_readings)),
        )
        text.define(STATES=belief.state_count, KNOWN=len(known), DELAYED=feedback.delayed)
        text.define(DEPTH=depth, REMEMBERED=len(remembered))
        text.table("source", "SOURCES", sources)
        text.table("position", "PREVIEW_OF", [previews.index(name) if name in previews else -1 for name in given])
        point, inputs = len(mean) + len(model.inputs) + len(known), len(model.inputs)
        return [
            *arrays("double", given=len(given), weights=self.counts["WEIGHTS"] + 2, past=depth * len(remembered)),
            *arrays("double", acting=inputs, commanded=inputs, stuck=inputs, point=point, before=point),
            *scalars("double", "sample", "cost_size"),
            *scalars("int", "any_stuck", "refitted"),
            *arrays("int", preview_length=len(previews)),
        ]

    @property
    def size(self) -> int:
        """Of an mpc_state, in bytes."""
        counts, length = self.counts, self.feedback.controller.intervals + 2
        numbers = {name: counts[name] for name in ("SETPOINTS", "PARAMETERS", "WEIGHTS", "INPUTS")}
        state = arrays("double", **numbers, stuck=counts["INPUTS"], preview=counts["PREVIEWS"] * length)
        state += arrays("int", lengths=counts["PREVIEWS"]) + arrays("double", results=counts["ESTIMATES"] + 1)
        state += scalars("int", "level") + scalars("mpc_inner", "inner")
        return size_of_last(self._structures | {"mpc_state": state})

    def files(self, heading: str = "", labels: str = "") -> dict[str, str]:
        """Both are C: a comment to open each file with, and macros for the positions in the arrays."""
        feedback = self.feedback
        header = _rendered(
            "mpc.h",
            heading=heading,
            labels=labels,
            delayed=feedback.delayed,
            step=number(feedback.assembly.belief.problem.step),
            intervals=feedback.controller.intervals,
            counts=self.counts,
            statuses=list(Status),
            structs=self._structures,
            size=self.size,
        )
        later = ("condense", "qp", "sqp", "riccati", "implicit", "given", *self._parts, "plan", "step")
        body = _rendered(
            "mpc.c",
            heading=heading,
            rounds=_ROUNDS,
            position="short" if self._largest < 2**15 else "long",
            earlier=map(fixed_part, ("types", "algebra")),
            generated=self.text,
            later=map(fixed_part, later),
        )
        return {"mpc.h": header, "mpc.c": body}
