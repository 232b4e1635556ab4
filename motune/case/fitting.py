"""A fit of a case's parameters to tables of logged data, and all that is to be said about it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from motune.case.case import Case
from motune.case.fit_findings import about_errors, about_parameters, remarks
from motune.case.fitted import drawable, fitted_text
from motune.case.heading import heading
from motune.case.logs import Columns, unused
from motune.case.tuned import settled
from motune.errors import InputError, Mistake, MotuneError
from motune.files.table.read import Table
from motune.identification.physical.estimate import Estimate, Followed
from motune.identification.physical.gaps import logs_of
from motune.identification.physical.log import Log
from motune.identification.physical.system import System
from motune.model.model import is_helper, names
from motune.progress import Progress
from motune.results.fit import Comparison, Fit, Parameter


class Fitting:
    def __init__(
        self, case: Case, columns: Columns, step: float, tables: list[Table], tests: list[Table], known_start: bool
    ) -> None:
        self.case, self.model, self.fitted, self._known_start = case, columns.model, list(columns.fitted), known_start
        logged = {name for table in (*tables, *tests) for name in table.columns}
        sources, signals = ([name for name in part if name in logged] for part in (columns.drivers, columns.outputs))
        self.system = System(self.model, self.fitted, sources, signals, step)
        self.notices = [notice for table in (*tables, *tests) for notice in table.notices]
        self.notices += unused([*tables, *tests])
        self.logs, self.tests = ([log for table in part for log in self._logs(table)] for part in (tables, tests))

    def _logs(self, table: Table) -> list[tuple[str, Log]]:
        system, at, rows = self.system, self.model.initial_values(), len(table.lines)
        sources = np.array([table.columns.get(name, np.full(rows, at[name])) for name in system.sources])
        readings = np.array([table.columns.get(name, np.full(rows, np.nan)) for name in system.signals])
        arrays = np.asarray(table.time), sources.reshape(-1, rows).T, readings.T
        logs = logs_of(*arrays, np.array([at[name] for name in system.sources]), system.delayed, self._known_start)
        if gappy := [name for name, each in zip(system.sources, sources, strict=True) if np.isnan(each).any()]:
            how = "estimated where it changed" if any(e.row >= 0 for log in logs for e in log.guesses) else "held"
            self.notices.append(f"{table.file}: in the gaps of {', '.join(gappy)}, the value is {how}.")
        if len(logs) > 1:
            self.notices.append(
                f"{table.file}: inputs are unknown over long gaps, so it is taken as {len(logs)} logs, each with a "
                "start of its own."
            )
        return [(table.file + f" from {each.time[0]:g}" * (len(logs) > 1), each) for each in logs]

    def _known_states(self) -> list[str]:
        """Those whose initial value in the case does not hang on a fitted parameter."""
        values, states = self.model.parameter_values(), self.model.states
        try:
            other = settled(self.case.with_parameters({name: 1.01 * values[name] or 1e-3 for name in self.fitted}))
        except MotuneError:
            return []
        moved = other.problem.model.initial_values()
        return [e.name for e in states if math.isclose(moved.get(e.name, e.initial), e.initial, abs_tol=1e-12)]

    def carried_out(
        self,
        bounds: Mapping[str, tuple[float, float]],
        starts: int | None,
        ahead: bool,
        folder: Path | None,
        progress: Progress,
    ) -> Fit:
        logs, known = [log for _, log in self.logs], self._known_states() if self._known_start else []
        if (count := sum(log.seen.sum() for log in logs)) <= len(self.fitted):
            message = f"{count} readings cannot give {len(self.fitted)} parameters. Add rows, or fit fewer parameters"
            raise InputError(Mistake("", message, file=self.logs[0][0]))
        estimate = Estimate(self.system, logs, bounds, known, starts, ahead, progress)
        tested = estimate.tested([log for _, log in self.tests]) if self.tests else None
        for own, followed in ((self.logs, estimate.followed), (self.tests, tested)):
            mended = followed.mended if followed else ()
            for each in mended:
                (i, note), *others = each.notes.items()
                self.notices.append(f"{own[i][0]}: {note}" + f"; likewise in {len(others)} more" * bool(others) + ".")
        found, fitted = estimate.uncertainty, self.fitted
        values = {name: float(f"{value:.10g}") for name, value in zip(fitted, estimate.values, strict=True)}
        draws, correlations = self._distribution(estimate)
        text, scenario = fitted_text(self.case, values, draws, correlations, folder)
        stds = [float(each) if np.isfinite(each) else None for each in found.std]
        states = names(self.system.model.states)
        return Fit(
            **heading(
                self.case, self.case.problem, {"known_start": self._known_start, "starts": starts, "ahead": ahead}
            ),
            parameters={name: Parameter(value=values[name], std=std) for name, std in zip(fitted, stds, strict=True)},
            rmse=estimate.followed.errors,
            test_rmse={n: e if e < math.inf else None for n, e in (tested.errors if tested else {}).items()},
            one_step_ahead=bool(estimate.trial.gains),
            converged=estimate.trial.converged,
            guesses={name: self.case.problem.model.parameter_values()[name] for name in fitted},
            intervals={n: None if stds[i] is None else found.intervals[i].tolist() for i, n in enumerate(fitted)},
            correlations=correlations,
            inseparable=tuple(tuple(fitted[i] for i in group) for group in found.tangled if len(group) > 1),
            remarks=dict(remarks(estimate)),
            initial_states={
                label: {name: value for name, value in zip(states, start, strict=False) if not is_helper(name)}
                for (label, _), start in zip(self.logs, estimate.followed.starts, strict=True)
            },
            scenario=scenario,
            fitted_case=text,
            comparisons=(*self._compared(self.logs, estimate.followed), *self._compared(self.tests, tested)),
            signal_units={name: self.model.unit(name) for name in (*self.system.sources, *self.system.signals)},
            notices=tuple(
                dict.fromkeys(
                    [
                        *self.case.notices,
                        *self.notices,
                        *about_errors(estimate, tested, ahead),
                        *about_parameters(estimate),
                    ]
                )
            ),
        )

    def _distribution(self, estimate: Estimate) -> tuple[dict[str, dict[str, Any]], dict[str, dict[str, float]]]:
        """The entries of a scenario: the plant's draws, and their correlations."""
        found, draws = estimate.uncertainty, dict[str, dict[str, Any]]()
        sizes, drawn = np.sqrt(np.diag(found.covariance)), [self.fitted[i] for i in found.drawn]
        close = found.covariance / np.outer(sizes, sizes) if drawn else found.covariance
        looped = self.model.states and self.case.problem.horizon
        allowed = drawable(self.case, self.fitted) if looped else []
        # Rounding must not swamp the combination that the logs determine best.
        digits = int(np.clip(4 - np.log10(max(np.linalg.eigvalsh(close).min(initial=1), 1e-12)), 4, 15))
        for i, name, size in zip(found.drawn, drawn, sizes, strict=True):
            if not (looped and size > 0):
                continue
            if name not in allowed:
                self.notices.append(f"The scenario holds {name} at its value, since the case reads it only once.")
                continue
            draws[name] = {"std": float(f"{size:.{digits}g}")} | ({"log": True} if found.by_ratio[i] else {})
            ends = {"min": estimate.lower[i], "max": estimate.upper[i]}
            draws[name] |= {k: float(e) for k, e in ends.items() if np.isfinite(e) and (e or not found.by_ratio[i])}
        for i in found.idle:  # the logs leave all of its bounds open
            span = [float(estimate.lower[i]), float(estimate.upper[i])]
            if np.isfinite(span).all() and self.fitted[i] in allowed:
                draws[self.fitted[i]] = {"range": span}
        if draws and (held := [name for name in self.fitted if name not in (*drawn, *draws)]):
            self.notices.append(f"The scenario does not draw {', '.join(held)}.")
        own = [(k, name) for k, name in enumerate(drawn) if name in draws or not draws]
        rows = {a: {b: round(float(close[i, j]), digits) for j, b in own if j > i} for i, a in own}
        return draws, {name: row for name, row in rows.items() if row}

    def _compared(self, logs: Sequence[tuple[str, Log]], followed: Followed | None) -> Iterator[Comparison]:
        for i, (label, log) in enumerate(logs):
            assert followed
            signals, counted = followed.signals[i], followed.misfit.logs[i]
            squares = np.where(counted.seen, np.clip(signals - counted.readings, -1e100, 1e100), 0) ** 2
            errors = np.sqrt(squares.sum(axis=0) / np.maximum(counted.seen.sum(axis=0), 1))
            read = [(j, name) for j, name in enumerate(self.system.signals) if log.seen[:, j].any()]
            yield Comparison(
                name=label,
                test=logs is self.tests,
                time=log.time.tolist(),
                inputs=dict(zip(self.system.sources, log.sources.T.tolist(), strict=True)),
                measured={name: log.readings[:, j].tolist() for j, name in read},
                predicted={name: signals[:, j].tolist() for j, name in read},
                rmse={name: errors[j] for j, name in read},
            )
