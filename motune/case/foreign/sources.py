"""Which of a CasADi function's or a do-mpc model's symbols and results are which of the case's names."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import casadi as ca

from motune.case.scope import Scope
from motune.errors import InputError, Mistake, suggest
from motune.model.parser import element_name

_VECTORS = {"x": "states", "u": "inputs", "z": "algebraics", "p": "parameters"}
_RATES = ("xdot", "x_dot", "dx", "dxdt", "ode", "rhs")
_NEXT = ("x_next", "xnext", "x_plus", "xplus", "xf")


def refusal(message: str) -> InputError:
    return InputError(Mistake("model", message))


class Declared:
    """The names in a case's tables, in file order and with ranges written out."""

    def __init__(self, document: Mapping[str, Any]) -> None:
        naming = (*_VECTORS.values(), "variables", "definitions")
        tables: dict[str, dict[str, Any]] = {
            kind: document[kind] if isinstance(document.get(kind), dict) else {}
            for kind in (*naming, "derivatives", "updates")
        }
        scope = Scope([], [])
        self.constants = scope.context.constants = {
            name: value
            for name, value in tables["parameters"].items()
            if isinstance(value, int | float) and abs(value) < 1e300
        }
        self.entries = {kind: {each.name: each for each in scope.entries(kind, tables[kind])} for kind in tables}
        scope.check()
        self.everything = [name for kind in naming for name in self.entries[kind]]

    def __getitem__(self, kind: str) -> list[str]:
        return list(self.entries[kind])


@dataclass
class System:
    """Scalar SX symbols and expressions, by the case's names."""

    symbols: dict[str, Any] = field(default_factory=dict)
    dynamics: dict[str, Any] = field(default_factory=dict)
    residuals: dict[str, Any] = field(default_factory=dict)
    outputs: dict[str, Any] = field(default_factory=dict)
    discrete: bool = False

    def called(self, function: Any, arguments: Sequence[Sequence[str | None]]) -> list[list[Any]]:
        """The entries of each result, column by column. An argument's entry without a name is zero."""
        if function.has_free():
            raise refusal(f"has the free symbols {', '.join(function.get_free())}. Make them arguments")
        values = []
        for i, names in enumerate(arguments):
            entries = [self.symbols.setdefault(name, ca.SX.sym(name)) if name else ca.SX(0) for name in names]
            values.append(ca.reshape(ca.vertcat(ca.SX(0, 1), *entries), *function.size_in(i)))
        try:
            results = (function.expand() if function.is_a("MXFunction") else function).call(values)
        except RuntimeError:
            raise refusal(
                "cannot be expanded to scalar operations: it calls an integrator, interpolant, solver or callback. "
                "Give the equations themselves, with elementary functions"
            ) from None
        return [ca.densify(ca.SX(each)).nonzeros() for each in results]

    def add_outputs(self, name: str, entries: Sequence[Any]) -> None:
        for each, entry in zip(_element_names(name, len(entries)), entries, strict=True):
            if each in self.outputs:
                raise refusal(f"has two results named '{each}'. Rename one of them")
            self.outputs[each] = entry


def _element_names(name: str, size: int) -> list[str]:
    name = re.sub(r"\W+|^(?=\d)", "_", name)
    return [name] if size == 1 else [element_name(name, i) for i in range(size)]


def _matched(what: str, size: int, names: Sequence[str], kind: str) -> list[str]:
    if size != len(names):
        listed = f"{len(names)} ({', '.join(names[:12])}{', ...' * (len(names) > 12)})" if names else "none"
        values = "a value" if kind == "parameters" else "an initial value"
        message = f"the function's {what} has {size} entries, but [{kind}] lists {listed}"
        raise InputError(Mistake(kind, f"{message}. List one name with {values} for each, in the function's order"))
    return list(names)


def of_function(function: Any, declared: Declared) -> System:
    system, (arguments, whole) = System(), _arguments(function, declared)
    given = [name for names in arguments for name in names]
    if twice := [name for name in given if given.count(name) > 1]:
        raise refusal(f"takes '{twice[0]}' in two arguments. Remove one of them")
    states = whole.get("x", declared["states"])
    unnamed, kinds = ["xdot", *["alg"] * bool(declared["algebraics"])], set()
    for i, entries in enumerate(system.called(function, arguments)):
        if (name := function.name_out(i)) == f"o{i}":
            if i >= len(unnamed):
                raise refusal(f"its result {i + 1} has no name. Name the results, as in ['xdot', 'power']")
            name = unnamed[i]
        state, _, ending = name.rpartition("_")
        if state in states and ending in ("dot", "next") and len(entries) == 1:
            found, discrete = {state: entries[0]}, ending == "next"
        elif name in (*_RATES, *_NEXT):
            if "x" not in whole and (order := [n for n in given if n in states]) != [n for n in states if n in order]:
                raise refusal(f"takes the states in the order {', '.join(order)}. List [states] in that order too")
            found = dict(zip(_matched(name, len(entries), states, "states"), entries, strict=True))
            discrete = name in _NEXT
        elif name == "alg":
            algebraics = _matched(name, len(entries), whole.get("z", declared["algebraics"]), "algebraics")
            system.residuals = dict(zip(algebraics, entries, strict=True))
            continue
        else:
            system.add_outputs(name, entries)
            continue
        kinds.add(discrete)
        if len(kinds) > 1 or found.keys() & system.dynamics.keys():
            raise refusal(f"gives the states' dynamics a second time, in '{name}'. Keep one kind of result")
        system.dynamics, system.discrete = system.dynamics | found, discrete
    if not system.dynamics and (states or not system.outputs):
        raise refusal(
            f"none of its results ({', '.join(function.name_out())}) is known as the dynamics. "
            "Name it 'xdot' in continuous time, or 'x_next' in discrete time"
        )
    return system


def _arguments(function: Any, declared: Declared) -> tuple[list[list[str]], dict[str, list[str]]]:
    """The case's names in each argument, and in those of x, u, z and p that are whole vectors."""
    count = function.n_in()
    own = [_symbol_names(function, i) for i in range(count)]
    labels = function.name_in()
    if labels == [f"i{i}" for i in range(count)]:
        if all(len(names) == 1 and names[0] in declared.everything for names in own):
            return own, {}
        labels = [*"xu", *["z"] * bool(declared["algebraics"] or count > 3), "p"]
        if count > len(labels):
            raise refusal(f"has {count} arguments without names. Name each as the case does, or x, u, z and p")
        # Symbols that are themselves called x, u, z and p say more than their places do.
        stems = [names[0].removesuffix("_0") if names else "" for names in own]
        labels = stems if len(set(stems) & set(_VECTORS) - set(declared.everything)) == count else labels
    elif (scalars := [n for i, n in enumerate(labels) if function.numel_in(i) == 1 and n in declared.everything]) and (
        len(scalars) == count
    ):
        return [[name] for name in scalars], {}
    arguments, whole = [], {}
    for i, label in enumerate(labels[:count]):
        size = function.numel_in(i)
        elements = _element_names(label, size)
        if label == function.name_in(i) and size and all(name in declared.everything for name in elements):
            arguments.append(elements)
        elif label in _VECTORS:
            whole[label] = _vector(label, size, own[i], declared)
            arguments.append(whole[label])
        else:
            hint = suggest(elements[0] if elements else label, declared.everything)
            raise refusal(f"its argument '{label}' is neither x, u, z, p nor declared in the case. {hint}")
    return arguments, whole


def _symbol_names(function: Any, i: int) -> list[str]:
    if function.is_a("SXFunction"):
        return [each.name() for each in function.sx_in(i).nonzeros()]
    parts = function.mx_in(i).primitives() if function.numel_in(i) else []
    return [name for each in parts for name in _element_names(each.name(), each.numel())]


def _vector(label: str, size: int, own: list[str], declared: Declared) -> list[str]:
    """By the symbols' own names if the case has them all, else in file order."""
    kind = _VECTORS[label]
    if len(set(own)) == size > 0 and set(own) <= set(declared[kind]):
        return own
    names = _matched(label, size, declared[kind], kind)
    for i, (symbol, name) in enumerate(zip(own, names, strict=False)):
        if symbol != name and symbol in declared.everything and not symbol.endswith(f"_{i}"):
            message = f"entry {i + 1} of the function's {label} is the symbol {symbol}, but here it is '{name}'"
            raise InputError(Mistake(kind, f"{message}. Use the function's order, or its names throughout"))
    return names


def of_do_mpc(model: Any, declared: Declared) -> System:
    """Process noise is zero. do-mpc has no public way to the equations, so its own functions are called."""
    if not getattr(model, "flags", {}).get("setup"):
        raise refusal("this do-mpc model is not set up. Call its setup() first")
    x, u, z, tvp, p = (_struct_names(getattr(model, kind)) for kind in ("x", "u", "z", "tvp", "p"))
    given = [*x, *u, *z, *tvp, *p]
    if twice := [name for name in given if given.count(name) > 1]:
        raise refusal(f"has two variables named '{twice[0]}'. Rename one of them")
    missing = [
        Mistake(f"{kind}.{name}", f"the model's '{name}' has no initial value. Add {name} = {{ initial = ... }}")
        for kind, names in (("states", x), ("inputs", u), ("algebraics", z))
        for name in names
        if name not in (declared.everything if kind == "inputs" else declared[kind])
    ]
    if missing:
        raise InputError(*missing)
    system, arguments = System(discrete=model.model_type == "discrete"), [x, u, z, tvp, p]
    noise = [None] * model.n_w
    system.dynamics = dict(zip(x, system.called(model._rhs_fun, [*arguments, noise])[0], strict=True))
    system.residuals = dict(zip(z, system.called(model._alg_fun, [*arguments, noise])[0], strict=True))
    entries = system.called(model._aux_expression_fun, arguments)[0]
    for name in model.aux.keys():  # noqa: SIM118 (a CasADi struct cannot be iterated)
        if name != "default":
            system.add_outputs(name, [entries[i] for i in model.aux.f[name]])
    return system


def _struct_names(struct: Any) -> list[str]:
    keys = struct.keys()
    return [name for key in keys for name in _element_names(key, struct[key].numel())]
