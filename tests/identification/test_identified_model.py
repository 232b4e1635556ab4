import json
import math
from pathlib import Path

import numpy as np
import pytest

from motune.errors import InputError
from motune.model.identified import IdentifiedModel

STORED = (Path(__file__).parent / "model_format_1.json").read_text(encoding="utf-8")
MODEL = IdentifiedModel.from_json(STORED)


def test_a_stored_model_survives_saving():
    assert IdentifiedModel.from_json(MODEL.to_json()) == MODEL
    assert MODEL.ranges()["level"] == (0, 10)
    assert MODEL.lags() == {
        "level_lag1": ("level", 1),
        **{f"{name}_lag{lag}": (name, lag) for name in ("pump", "valve") for lag in (1, 2)},
    }


def test_the_free_run_follows_the_documented_law():
    run = MODEL.free_run({"Pump (V)": [5, 1, 1], "valve": [50, 70, 70]}, {"level": [5, 7], "heat": 20})
    assert run["level"][2] == pytest.approx(
        5 + 2 * (0.1 + 0.2 * 1 + 1.2 * 1 + 0.3 * math.tanh(-0.1 + 0.5 * 1 - 0.4 * 1))
    )
    assert run["heat"][1] == pytest.approx(20 + 5 * (0.3 * 1))


def test_later_measurements_never_enter_the_free_run():
    inputs = {"pump": np.full(20, 3.0), "valve": np.full(20, 50.0)}
    runs = [MODEL.free_run(inputs, {"level": [5, 5, 5, *[later] * 17], "heat": 20})["level"] for later in (0, 9)]
    assert np.array_equal(*runs)


@pytest.mark.parametrize("copies", [1, 40])
def test_the_tables_are_the_same_model(copies):
    level, heat = MODEL.outputs
    model = MODEL.model_copy(update={"outputs": (level.model_copy(update={"neurons": level.neurons * copies}), heat)})
    random = np.random.default_rng(0)
    inputs = {"pump": np.r_[2, random.uniform(1, 5, 30)], "valve": np.r_[50, random.uniform(0, 100, 30)]}
    tables = model.tables({"pump": 2, "level": 4})
    state = {name: entry["initial"] for name, entry in tables["states"].items()}
    run = model.free_run(inputs, {"level": 4, "heat": 20})
    for k in range(31):
        assert (state["level"], state["heat"]) == pytest.approx((run["level"][k], run["heat"][k]), rel=1e-9)
        known = {"tanh": math.tanh, **tables["parameters"], **state, **{name: u[k] for name, u in inputs.items()}}
        known |= {name: eval(text, known) for name, text in tables["definitions"].items()}
        state = {name: eval(text, known) for name, text in tables["updates"].items()}


def test_unknown_names_are_refused():
    with pytest.raises(InputError, match="Did you mean 'level'"):
        MODEL.tables({"levle": 1})
    with pytest.raises(InputError, match="valve"):
        MODEL.free_run({"pump": [1]})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (STORED[:200], "not valid JSON"),
        ("[" * 100_000, "not valid JSON"),
        ("[]", "not a model"),
        (json.dumps({"format": 2, "other": 1}), "newer format 2"),
        (STORED.replace('"na": 2', '"na": 3'), "must hold 7 numbers"),
        (STORED.replace('"step": 4', '"step": NaN'), "step"),
        (STORED.replace('"name": "valve"', '"name": "1 + x"'), "inputs.1.name"),
        (STORED.replace('"name": "valve"', '"name": "level_bias"'), "used twice"),
    ],
    ids=range(8),
)
def test_damaged_files_are_refused(text, words):
    with pytest.raises(InputError, match=words):
        IdentifiedModel.from_json(text)
