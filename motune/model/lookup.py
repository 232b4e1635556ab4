"""A table over one or two arguments as an expression.

Between knots x_i, segment i is s_i = (clip(x, x_i, x_(i+1)) − x_i) / (x_(i+1) − x_i), which runs from 0 to 1.
A table is a sum of products of polynomials in these, so it is held beyond its ends. A smooth one is the cubic Hermite
interpolant with the slopes of Fritsch and Butland (1984), cut back where a patch could leave its corners' range.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product as combinations

import numpy as np

from motune.model.expression import ONE, ZERO, Call, Expression, Name, Number, minus, over, product, times, total

ROUNDING = 1e-3  # of the distance to the nearest knot: the width over which a solver sees a kink bend


@dataclass(frozen=True, eq=False)
class Lookup:
    knots: tuple[np.ndarray, ...]  # of each axis, rising
    values: np.ndarray
    smooth: bool = False

    def written(
        self, label: str, arguments: tuple[Expression, ...], ranges: list[tuple[float, float]]
    ) -> tuple[Expression, dict[str, Expression], dict[str, Expression]]:
        """The value, its helper definitions, and rounded forms of those with kinks. The arguments stay in `ranges`."""
        exact, rounded = dict[str, Expression](), dict[str, Expression]()

        def named(expression: Expression) -> Name:
            exact[name := f"{label} {len(exact)}"] = expression
            return Name(name)

        axes = []
        for argument, knots, (low, high) in zip(map(named, arguments), self.knots, ranges, strict=True):
            gaps, hinges = np.diff(knots).tolist(), list[Expression]()
            for i, knot in enumerate(knots.tolist()):
                beyond = minus(argument, Number(knot))
                if not low < knot < high:
                    hinges.append(beyond if knot <= low else ZERO)
                    continue
                hinges.append(hinge := named(Call("max", (beyond, ZERO))))
                if not self.smooth or i in (0, len(gaps)):
                    width = Number(ROUNDING * min(gaps[max(i - 1, 0) : i + 1]))
                    rounded[hinge.name] = times(0.5, total([beyond, Call("hypot", (beyond, width))]))
            segments = [
                named(over(minus(a, b), Number(gap))) for a, b, gap in zip(hinges, hinges[1:], gaps, strict=False)
            ]
            axes.append([list(map(named, each)) for each in self._bases(segments, gaps)])
        terms = [_contracted(self.values, [each[0] for each in axes])]
        for axis, slopes in enumerate(self._slopes() if self.smooth else ()):
            terms.append(_contracted(slopes, [each[int(i == axis)] for i, each in enumerate(axes)]))
        return total(terms), exact, rounded

    def _bases(self, segments: list[Name], gaps: list[float]) -> list[list[Expression]]:
        """For each knot, what its value and, if smooth, its slope are multiplied by."""
        eased = [minus(times(3, _power(s, 2)), times(2, _power(s, 3))) if self.smooth else s for s in segments]
        values = list(map(minus, [ONE, *eased], [*eased, ZERO]))
        arriving = [times(gap, product(_power(s, 2), minus(s, ONE))) for s, gap in zip(segments, gaps, strict=True)]
        leaving = [times(gap, product(s, _power(minus(ONE, s), 2))) for s, gap in zip(segments, gaps, strict=True)]
        slopes = [total(pair) for pair in zip([ZERO, *arriving], [*leaving, ZERO], strict=True)]
        return [values, slopes] if self.smooth else [values]

    def _slopes(self) -> list[np.ndarray]:
        from scipy.interpolate import PchipInterpolator

        slopes = [PchipInterpolator(x, self.values, axis)(x, 1) for axis, x in enumerate(self.knots)]
        kept = np.ones_like(self.values)
        # A patch lies between its Bézier points. Those beside a corner are its value plus a third of its slopes.
        for cell in np.ndindex(*(len(x) - 1 for x in self.knots)):
            corners = self.values[tuple(slice(i, i + 2) for i in cell)]
            for sides in combinations((0, 1), repeat=len(cell)):
                node = tuple(np.add(cell, sides))
                parts = zip(slopes, self.knots, cell, sides, strict=True)
                reach = sum(slope[node] * (x[i + 1] - x[i]) * (1 - 2 * side) / 3 for slope, x, i, side in parts)
                room = (corners.max() if reach > 0 else corners.min()) - self.values[node]
                kept[node] = min(kept[node], room / reach if reach else 1.0)
        return [each * kept for each in slopes]


def _power(base: Expression, exponent: float) -> Expression:
    return Call("pow", (base, Number(float(exponent))))


def _contracted(numbers: np.ndarray, bases: list[list[Name]]) -> Expression:
    if not bases:
        return Number(float(numbers))
    terms = (product(basis, _contracted(row, bases[1:])) for row, basis in zip(numbers, bases[0], strict=True))
    return total(each for each in terms if each != ZERO)
