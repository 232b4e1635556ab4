"""Write a CasADi SX graph in the case file's grammar. The walk is a loop over instructions, so depth does no harm."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cache
from itertools import count
from typing import Any, NamedTuple

import casadi as ca

from motune import limits
from motune.errors import InputError, Mistake
from motune.model.expression import ARITY, ZERO, Call, Chain, Expression, Name, Number, children, substitute, to_text
from motune.model.parser import parse

# A part gets a definition of its own past these sizes, in symbols.
_SHARED_SIZE, _LARGEST_SIZE, _DEEPEST = 8, 400, 20
_ONE = Number(1.0)
_FORMS = {
    **{name.upper(): f"{name}(a)" for name, arguments in ARITY.items() if arguments == 1 and name != "log10"},
    "ASSIGN": "a",
    "ADD": "a + b",
    "SUB": "a - b",
    "MUL": "a * b",
    "DIV": "a / b",
    "NEG": "-a",
    "POW": "a^b",
    "CONSTPOW": "a^b",
    "SQ": "a^2",
    "TWICE": "2 * a",
    "INV": "1 / a",
    "FABS": "abs(a)",
    "FMIN": "min(a, b)",
    "FMAX": "max(a, b)",
    "ATAN2": "atan2(a, b)",
    "HYPOT": "hypot(a, b)",
    "LOG1P": "log(1 + a)",
    "EXPM1": "exp(a) - 1",
    "FMOD": "a - b * sign(a / b) * floor(abs(a / b))",
    "COPYSIGN": "if_else(b < 0, -abs(a), abs(a))",
    "LT": "if_else(a < b, 1, 0)",
    "LE": "if_else(a <= b, 1, 0)",
    "EQ": "if_else(abs(a - b) <= 0, 1, 0)",
    "NE": "if_else(abs(a - b) <= 0, 0, 1)",
    "NOT": "if_else(0 < abs(a), 0, 1)",
    "AND": "if_else(0 < min(abs(a), abs(b)), 1, 0)",
    "OR": "if_else(0 < max(abs(a), abs(b)), 1, 0)",
    "IF_ELSE_ZERO": "if_else(0 < abs(a), b, 0)",
}


class _Node(NamedTuple):
    operation: str
    operands: tuple[int, ...] = ()
    leaf: Expression | None = None


class _Part(NamedTuple):
    expression: Expression
    size: int = 1
    depth: int = 0


def written_out(
    symbols: Mapping[str, Any], rows: Sequence[Any], taken: Collection[str]
) -> tuple[list[str], dict[str, str], set[str]]:
    """The text of each row; the definitions of their shared or deep parts, by names not `taken`; the symbols used."""
    nodes, ends = _nodes(symbols, rows)
    uses = Counter([*ends, *(each for node in nodes for each in node.operands)])
    # A branch may be undefined where it is not taken, and a definition must always have a value.
    unconditional = set(ends)
    for number in reversed(range(len(nodes))):
        if number in unconditional:
            node = nodes[number]
            unconditional.update(node.operands[:1] if node.operation == "IF_ELSE_ZERO" else node.operands)
    free_names = (name for number in count(1) if (name := f"term_{number}") not in taken)
    parts: list[_Part] = []
    definitions: dict[str, str] = {}
    for number, node in enumerate(nodes):
        part = _Part(node.leaf) if node.leaf else _combined(node.operation, [parts[each] for each in node.operands])
        shared = uses[number] > 1 and part.size > _SHARED_SIZE and number in unconditional
        if (shared and not _is_test(part.expression)) or part.size > _LARGEST_SIZE or part.depth > _DEEPEST:
            name = next(free_names)
            definitions[name], part = to_text(part.expression), _Part(Name(name))
        parts.append(part)
    used = {node.leaf.name for node in nodes if isinstance(node.leaf, Name)}
    return [to_text(parts[each].expression) for each in ends], definitions, used


def _nodes(symbols: Mapping[str, Any], rows: Sequence[Any]) -> tuple[list[_Node], list[int]]:
    """Each node after its operands, and the node of each row."""

    def refusal(message: str) -> InputError:
        return InputError(Mistake("model", message))

    stacked = [ca.densify(ca.vertcat(ca.SX(0, 1), *each)) for each in (symbols.values(), rows)]
    function = ca.Function("model", stacked[:1], stacked[1:])
    if function.n_instructions() > limits.EXPRESSION_NODES:
        raise refusal(f"passes the limit of {limits.EXPRESSION_NODES:,} operations. Use a smaller model")
    operations = {getattr(ca, name): name.removeprefix("OP_") for name in dir(ca) if name.startswith("OP_")}
    names, nodes, ends, registers = list(symbols), list[_Node](), [0] * len(rows), dict[int, int]()
    for k in range(function.n_instructions()):
        operation = operations.get(function.instruction_id(k), "unknown")
        if operation == "OUTPUT":
            ends[function.instruction_output(k)[1]] = registers[function.instruction_input(k)[0]]
            continue
        if operation == "INPUT":
            node = _Node(operation, leaf=Name(names[function.instruction_input(k)[1]]))
        elif operation == "CONST":
            if not math.isfinite(value := function.instruction_constant(k)):
                raise refusal(f"holds the constant {value}. Use finite numbers only")
            node = _Node(operation, leaf=Number(value))
        elif operation in _FORMS:
            node = _Node(operation, tuple(registers[each] for each in function.instruction_input(k)))
        else:
            what = "an integrator, interpolant, solver or callback" if operation == "CALL" else operation.lower()
            raise refusal(f"uses {what}, which a case cannot express. Write that part with elementary functions")
        registers[function.instruction_output(k)[0]] = len(nodes)
        nodes.append(node)
    return nodes, ends


@cache
def _form(operation: str) -> Expression:
    return parse(_FORMS[operation])


def _combined(operation: str, operands: Sequence[_Part]) -> _Part:
    named, form = dict(zip("ab", operands, strict=False)), _form(operation)

    def measured(node: Expression) -> tuple[int, int]:
        if isinstance(node, Name):
            return named[node.name].size, named[node.name].depth
        inner = [measured(each) for each in children(node)]
        return 1 + sum(size for size, _ in inner), max((depth + 1 for _, depth in inner), default=0)

    size, depth = measured(form)
    first, last = operands[0].expression, operands[-1].expression
    if branches := _as_branches(operation, first, last):
        return _Part(branches, size, depth)
    whole = substitute(form, {name: each.expression for name, each in named.items()})
    if operation in ("ADD", "SUB", "MUL", "DIV") and isinstance(first, Chain) and isinstance(whole, Chain):  # noqa: SIM102
        if (first.operators[0] in "+-") == (whole.operators in "+-"):  # a long sum stays flat
            flat = Chain((*first.operands, last), first.operators + whole.operators)
            return _Part(flat, size, max(operands[0].depth, operands[1].depth + 1))
    return _Part(whole, size, depth)


def _branches(expression: Expression) -> tuple[Expression, ...]:
    return expression.arguments if isinstance(expression, Call) and expression.function == "if_else" else ()


def _is_test(expression: Expression) -> bool:
    return _branches(expression)[1:] in ((_ONE, ZERO), (ZERO, _ONE))


def _as_branches(operation: str, first: Expression, last: Expression) -> Expression | None:
    """CasADi stores if_else(c, a, b) as (c ? a : 0) + (!c ? b : 0). This puts it together again."""
    one, other = _branches(first), _branches(last)
    if operation == "NOT" and _is_test(first):
        return Call("if_else", (one[0], one[2], one[1]))
    if operation == "IF_ELSE_ZERO" and _is_test(first):
        return Call("if_else", (one[0], *(last if each == _ONE else ZERO for each in one[1:])))
    if operation == "ADD" and one and other and one[0] == other[0] and one[2] == other[1] == ZERO:
        return Call("if_else", (one[0], one[1], other[2]))
    return None
