"""The interactive page: one file that holds its data, its scripts and Plotly, and may reach nothing else."""

from __future__ import annotations

import base64
import hashlib
from importlib.resources import files
from importlib.util import find_spec
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from motune.errors import MotuneError
from motune.report.look import listed
from motune.report.outcomes import renumbered
from motune.report.page.data import page_data
from motune.report.places import over_notes
from motune.results.closed_loop import ClosedLoopFront
from motune.results.front import Front
from motune.results.validation import Validation

_SCRIPTS = ("charts.js", "front_charts.js", "front.js", "closed_loop.js", "tunings.js")
_KINDS = {"transition": "Transition front", "steady": "Steady-state front", "static": "Static front"}


def render(front: Front | None, validation: Validation | None, tuned: ClosedLoopFront | None) -> str:
    results = [each for each in (tuned, front, validation) if each]
    if not results:
        raise ValueError("A page needs a front or a validation.")
    scripts = [_plotly(), "\n".join(map(_asset, _SCRIPTS))]
    allowed = " ".join(f"'sha256-{base64.b64encode(hashlib.sha256(s.encode()).digest()).decode()}'" for s in scripts)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    notices = [text for each in results for text in each.notices]
    if front and (failed := sum(each.status == "failed" for each in front.points)):
        notices.append(f"{failed} of {len(front.points)} points failed. Move the slider to one to read why.")
    if front and validation and (moved := renumbered(validation, front)):
        notices.append(
            f"The closed-loop runs are from an earlier front, where {listed(moved)} had other weights. "
            "Run 'motune validate' again."
        )
    if validation and validation.failed:
        notices.append("In closed loop, a solve failed or a run was cut short. See the verdicts below.")
    return environment.from_string(_asset("page.html")).render(
        result=results[0],
        front=front,
        validation=validation,
        tuned=tuned,
        over=over_notes(front) if front else [],
        kind="Tuning in closed loop" if tuned else _kind(front) if front else "Closed-loop validation",
        notices=list(dict.fromkeys(notices)),
        data=page_data(front, validation, tuned),
        style=_asset("page.css"),
        scripts=scripts,
        allowed=allowed,
    )


def _kind(front: Front) -> str:
    return "Front over scenarios: the limit of performance" if front.over else _KINDS[front.kind]


def _asset(name: str) -> str:
    return (files("motune.report.page") / "assets" / name).read_text(encoding="utf-8")


def _plotly() -> str:
    """Read from the package's folder: importing it would take longer than making the page."""
    spec = find_spec("plotly")
    path = Path(spec.origin).parent / "package_data" / "plotly.min.js" if spec and spec.origin else None
    if not (path and path.is_file()):
        raise MotuneError("The page needs the package plotly. Run 'pip install plotly', or give --no-plots.")
    return path.read_text(encoding="utf-8")
