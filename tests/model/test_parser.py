import math
import pickle

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from motune.model.expression import names_in, to_text
from motune.model.parser import Context, parse, parse_relation
from motune.model.symbolic import numeric_value
from motune.model.tokens import ExpressionError

VALUES = {
    "x": 3.0,
    "y": 0.5,
    "lambda": 2.0,
    "in": 5.0,
    "E": 7.0,
    "ρ": 4.0,
    "μ": 6.0,
    "k1": 8.0,
    "T_2": 10.0,
    "T_3": 100.0,
}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-x^2", -9),
        ("2*x^2", 18),
        ("2**x**2", 512),
        ("x^-1", 1 / 3),
        ("x - y - 1", 1.5),
        ("x / y / 2", 3),
        ("lambda * in + E", 17),
        ("1.5E+3", 1500),
        ("−x × 2 · y ÷ 3", -1),
        ("x² + x⁻¹", 9 + 1 / 3),
        ("-x²", -9),
        ("x.^2 .* y ./ 2;", 2.25),
        ("2.^x", 8),
        ("1.5×10⁻³", 1.5e-3),
        ("ρ * µ + k₁", 32),
        ("x / ½", 6),
        ("√(x + 1)", 2),
        ("min(x, y, 0.1) + max(0,5)", 5.1),
        ("ln(exp(2)) + log10(100) + log2(8) + hypot(3, 4)", 12),
        ("if_else(x > 2, 1, log(-1))", 1),
        ("T[1 + 1] + sum(j = 2..3, j * T[j])", 330),
        (" + ".join(["x"] * 5000), 15000),
    ],
    ids=lambda each: str(each)[:30],
)
def test_value(text, expected):
    assert numeric_value(parse(text), VALUES) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2x", r"write 2 \* x"),
        ("2(x + 1)", "operator is missing"),
        ("x(y + 1)", r"write x \* \("),
        ("0,5 * x", "decimal comma"),
        ("exp(0,5)", "decimal comma"),
        ("max(0,5, x)", "decimal comma"),
        ("1½", "operator is missing"),
        ("xⁿ", r"with \^"),
        ("sqr(x)", "sqrt"),
        ("(x", "ends where"),
        ("1e999", "finite"),
        ("x.y", "no meaning"),
        ("__import__('os').system('true')", "no meaning"),
        ("(" * 5000 + "x" + ")" * 5000, "limit of 100"),
        ("x^" * 5000 + "x", "limit of 100"),
        ("sin(1 + 2 * " * 34 + "x" + ")" * 34, "limit of 100"),
        ("T[x]", "part of an index"),
        ("T[0.5]", "whole number"),
    ],
    ids=lambda each: each[:20],
)
def test_refusal_names_the_cause(text, cause):
    with pytest.raises(ExpressionError, match=cause):
        parse(text)


def test_nested_sums_meet_the_size_limit():
    with pytest.raises(ExpressionError, match="limit"):
        parse("sum(i = 1..9999, sum(j = 1..9999, x))", Context(nodes_left=50_000))


def test_the_deepest_accepted_expression_can_be_evaluated_and_printed():
    expression = parse("sin(1 + 2 * " * 33 + "x" + ")" * 33)
    assert pickle.loads(pickle.dumps(expression)) == expression
    assert numeric_value(parse(to_text(expression)), VALUES) == numeric_value(expression, VALUES)


def test_relations():
    assert [sense for _, sense, _ in parse_relation("0 ≤ x < 2")] == ["<=", "<="]
    for text in ("x", "0 <= x >= 1"):
        with pytest.raises(ExpressionError):
            parse_relation(text)


SPACE = st.sampled_from(["", " "])
FUNCTIONS = {name: getattr(np, name) for name in ("sin", "cos", "tanh", "exp", "sqrt", "log", "abs", "sign")}
SENTENCES = st.recursive(
    st.sampled_from(["x", "y", "E", "x", "y"]),
    lambda inner: st.one_of(
        st.tuples(inner, SPACE, st.sampled_from(["+", "-", "*", "/", "^", "**"]), SPACE, inner).map("".join),
        st.tuples(
            inner, st.sampled_from(["+", "-", "*", "/", "^"]), st.sampled_from(["(2*x)", "(.5+y)", "(y*1e-1)"])
        ).map("".join),
        inner.map("-{}".format),
        st.tuples(st.sampled_from(["", *FUNCTIONS]), inner).map(lambda each: "{}({})".format(*each)),
    ),
    max_leaves=8,
)


@settings(max_examples=400)
@given(SENTENCES)
def test_agrees_with_pythons_own_evaluation_and_survives_printing(text):
    with np.errstate(all="raise"):
        try:
            expected = eval(text.replace("^", "**"), FUNCTIONS | {k: np.float64(v) for k, v in VALUES.items()})
        except FloatingPointError:
            return
    for expression in (parse(text), parse(to_text(parse(text)))):
        assert numeric_value(expression, VALUES) == pytest.approx(expected, rel=1e-6, abs=1e-9)


PIECES = [*"xy12.e+-*/^()[],=<> '\"_²√…", "sum(", "min(", "if_else(", "..", "j=", "exp", "1e", "٣", "\x00"]


@settings(max_examples=1500)
@given(st.lists(st.sampled_from(PIECES), max_size=14).map("".join) | st.text(max_size=20))
@example("sum(")
@example("x[")
def test_any_text_gives_a_tree_or_our_own_error(text):
    try:
        expression = parse(text)
    except ExpressionError as error:
        assert str(error)
    else:
        value = numeric_value(expression, dict.fromkeys(names_in(expression), 1.0))
        assert math.isnan(value) or value == numeric_value(
            parse(to_text(expression)), dict.fromkeys(names_in(expression), 1.0)
        )
