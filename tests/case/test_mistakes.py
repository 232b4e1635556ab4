import math
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import motune
from motune.case.shipped import shipped_cases
from tests.small_cases import LAG, PARABOLAS, changed, toml

REACTOR = shipped_cases()["van_de_vusse"].read_text(encoding="utf-8")


def mistakes(case):
    with pytest.raises(motune.InputError) as caught:
        motune.load(case)
    return caught.value.mistakes


def scenario(**table):
    return {"scenarios": {"s": {"duration": 5, **table}}}


@pytest.mark.parametrize(
    ("changes", "key", "words"),
    [
        ({"horizn": {"step": 1, "intervals": 3}, "horizon": None}, "horizn", "Did you mean 'horizon'"),
        ({"states": {"x": {"intial": 0, "initial": None}}}, "states.x.intial", "Did you mean 'initial'"),
        ({"states": {"x": {"initial": None}}}, "states.x.initial", "required"),
        ({"states": {"x": {"max_move": 1}}}, "states.x.max_move", "unknown key"),
        ({"derivatives": {"x": "-X + u"}}, "derivatives.x", "Did you mean 'x'.*case differ"),
        ({"definitions": {"a": "b", "b": "a + x"}}, "definitions.", "circular.*->"),
        ({"parameters": {"k": "2 * k"}}, "parameters.k", "circular"),
        ({"parameters": {"k": "x"}}, "parameters.k", r"\[definitions\]"),
        ({"parameters": {"k": math.nan}}, "parameters.k", "finite"),
        ({"parameters": {"k": "1 / d"}}, "parameters.k", "infinite"),
        ({"parameters": {"k": True}}, "parameters.k", "number"),
        ({"parameters": {"x": 1}}, "states.x", r"also in \[parameters\]"),
        ({"states": {"y": {"initial": 0}}}, "derivatives.y", "no derivative"),
        ({"derivatives": {"u": "1"}}, "derivatives.u", "not a state"),
        ({"updates": {"x": "x"}}, "updates", "not both"),
        ({"setpoints": {"x": None}}, "setpoints.x", "no set point"),
        ({"inputs": {"u": {"min": 9}}}, "inputs.u.min", "above max"),
        ({"inputs": {"u": {"initial": 9, "max_move": 1}}}, "inputs.u.initial", "cannot reach"),
        ({"states": {"x": {"initial": math.inf}}}, "states.x.initial", "finite"),
        ({"states": {"x": {"scale": 0}}}, "states.x.scale", "above 0"),
        ({"horizon": {"step": -1}}, "horizon.step", "above 0"),
        ({"horizon": {"intervals": 2.5}}, "horizon.intervals", "whole number"),
        ({"horizon": {"intervals": 10**9}}, "horizon.intervals", "limit"),
        ({"horizon": {"control_intervals": 99}}, "horizon.control_intervals", "more than"),
        ({"horizon": {"blocks": [8, 8]}}, "horizon.blocks", "span 16"),
        ({"objectives": {"moves": None}, "controller": None}, "objectives", "two or more"),
        ({"objectives": {"moves": {"moves": "x"}}}, "objectives.moves.moves.x", "not an input"),
        ({"objectives": {"moves": {"moves": None}}}, "objectives.moves", "no term"),
        ({"constraints": {"c": "x + 1"}}, "constraints.c", "comparison is missing"),
        ({"definitions": {"r": "1 + sqrt(x - 1)", "s": "2 * r"}}, "definitions.r", r"sqrt\(x - 1\) is NaN with x = 0"),
        ({"derivatives": {"x": "u / x"}}, "derivatives.x", "u / x is NaN"),
        ({"algebraics": {"z": {"initial": 0, "equation": "x == 1"}}}, "algebraics.z.equation", "index 1"),
        ({"states": {"y[1..600]": 0}}, "states", "limit of 500"),
        (
            {"states": {"y[1..2]": {"initial": [1, 2, 3]}}, "derivatives": {"y[1..2]": "0"}},
            "states.y[1..2].initial",
            "2 values",
        ),
        ({"states": {"y[1..2]": 0}, "derivatives": {"y[1..2]": "y[i-1]"}}, "derivatives.y[1..2]", "unknown name 'y_0'"),
        (
            {"states": {"y[1..400]": 0}, "derivatives": {"y[1..400]": "0"}, "horizon": {"elements": 9}},
            "horizon.intervals",
            "limit",
        ),
        ({"format": 2}, "format", "Upgrade"),
        ({"controller": {"kind": "pid"}}, "controller.kind", "'nmpc', 'rti'"),
        ({"controller": {"weights": [1]}}, "controller.weights", "needs 2 weights"),
        ({"requirements": {"setling_time": 1}}, "requirements.setling_time", "settling_time"),
        (scenario(plant={"K": 2}), "scenarios.s.plant.K", "Did you mean 'k'"),
        (scenario(plant={"k": {"at": 1}}), "scenarios.s.plant.k.at", "needs to or by"),
        (scenario(plant={"k": {"noise": -1}}), "scenarios.s.plant.k.noise", "0 or more"),
        (scenario(plant={"k": {"csv": "absent.csv", "column": "k"}}), "scenarios.s.plant.k.csv", "absent.csv"),
        (scenario(duration=1e9), "scenarios.s.duration", "limit"),
        (scenario(events=[{"at": 9, "weights": [1, 1]}]), "scenarios.s.events.0.at", "run's end"),
        (scenario(events=[{"at": 1, "actuators": {"u": "return"}}]), "scenarios.s.events.0.actuators.u", "is working"),
        (scenario(events=[{"at": 1, "inputs": {"u": {"max": -9}}}]), "scenarios.s.events.0.inputs.u.min", "above max"),
        (
            scenario(events=[{"at": 1, "constraints": {"c": False}}]),
            "scenarios.s.events.0.constraints.c",
            "not a constraint",
        ),
        (scenario(events=[{"at": 1, "wieghts": [1, 1]}]), "scenarios.s.events.0.wieghts", "'weights'"),
        (scenario(events=[{"at": 1, "controller": {"control_intervals": 99}}]), "scenarios.s.controller", "more than"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_one_mistake_gives_one_message_with_its_key(changes, key, words):
    (found,) = mistakes(changed(LAG, **changes))
    assert found.key.startswith(key)
    assert re.search(words, found.message)


def test_time_terms_are_refused_in_a_static_case():
    assert mistakes(changed(PARABOLAS, objectives={"J1": {"integral": "x"}}))[0].key == "objectives.J1.integral"


def test_all_mistakes_come_at_once_with_their_lines(tmp_path):
    edits = {
        "rho = 0.9342": ("rho = 0,9342", "decimal comma"),
        "mk = 5 ": ("Cp = 5 \nmk = 5", "twice, first on line"),
        "Tk = { initial": ("Tk = { inital", "'initial'"),
        "min = 3, max = 35": ("min = 35, max = 3", "above max"),
        "(T - Tk)": ("(T - TK)", "'Tk'"),
        "(-F * Cc + r2)": ("(-F * Cc + 2r2)", r"2 \* r2"),
        'track = "Cc"': ("track = Cc", "quotes"),
    }
    text = REACTOR
    for old, (new, _) in edits.items():
        text = text.replace(old, new)
    (tmp_path / "case.toml").write_text(text, encoding="utf-8")
    found = mistakes(tmp_path / "case.toml")
    assert len(found) == len(edits)
    for mistake, (new, words) in zip(found, edits.values(), strict=True):
        assert re.search(words, mistake.message)
        assert new.split("\n")[0] in text.split("\n")[mistake.line - 1]
        assert mistake.file.endswith("case.toml")


def test_an_oversized_file_is_refused(tmp_path):
    (tmp_path / "big.toml").write_text("# padding\n" * 300_000)
    assert "limit" in mistakes(tmp_path / "big.toml")[0].message


JUNK = st.recursive(
    st.one_of(
        st.booleans(),
        st.floats(),
        st.integers(-3, 10**30),
        st.sampled_from(["x", "u", "k", "", "steady", "x <= 1", "1/0", "y[1..2]"]),
    ),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["x", "u", "k", "initial", "min", "at", "to", "std"]), inner, max_size=3)
    ),
    max_leaves=5,
)
FULL = changed(
    LAG,
    definitions={"y": "2 * x"},
    algebraics={"z": {"initial": 0, "equation": "z == x"}},
    constraints={"c": {"expression": "x <= 2", "soft": True, "priority": 1}},
    horizon={"blocks": [1, 2], "control_intervals": 3},
    measurements={"x": 0.1},
    requirements={"overshoot": {"x": 5}},
    estimator={"parameters": {"k": 0.1}, "initial_std": {"x": 1}},
    steady={"constraints": {"c": False}, "methods": ["ws"]},
    **scenario(
        plant={"k": {"steps": [[1, 2]], "noise": 0.1}},
        initial={"x": {"range": [0, 1]}},
        preview=["k"],
        events=[{"at": 1, "sensors": {"x": "fail"}}],
    ),
)


def places(node, way=()):
    for key, each in node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ():
        yield (*way, key)
        yield from places(each, (*way, key))


@settings(max_examples=700)
@given(st.sampled_from(list(places(FULL))), JUNK)
def test_any_value_anywhere_gives_a_case_or_our_own_error(place, junk):
    case = node = changed(FULL)
    for key in place[:-1]:
        node = node[key]
    node[place[-1]] = junk
    try:
        assert motune.load(case).title
    except motune.MotuneError as error:
        assert str(error)


@settings(max_examples=400)
@given(st.data())
def test_any_damage_to_a_file_gives_a_case_or_our_own_error(tmp_path_factory, data):
    text = data.draw(st.sampled_from([REACTOR, toml(FULL)]))
    for _ in range(data.draw(st.integers(1, 3))):
        at = data.draw(st.integers(0, len(text)))
        text = (
            text[:at]
            + data.draw(st.text("[]{}=,.\"'\n#\\−²ρ0e x", max_size=3))
            + text[at + data.draw(st.integers(0, 6)) :]
        )
    file = tmp_path_factory.getbasetemp() / "damaged.toml"
    file.write_text(text, encoding="utf-8")
    try:
        assert motune.load(file).title
    except motune.InputError as error:
        assert all(each.file and each.message for each in error.mistakes)
