"""The study's constraints as margins, which tell a descent where a boundary runs without a run being spent."""

import math
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np

from calibrator.arrays import Flags, Floats
from calibrator.methods.fitting.axes import Axes
from calibrator.study.feasibility import feasibility
from calibrator.study.model import Study
from calibrator.study.values import Notation

if TYPE_CHECKING:
    from jinja2 import nodes

_Named = Mapping[str, object]
_POSITIVE_ONLY = ("sqrt", "log", "log10")
_CLEARANCE = 1e-11
"""In the unit box. It keeps a point on a boundary inside a strict inequality."""


class Rules:
    def __init__(self, study: Study) -> None:
        self._notation = Notation(study.variables, study.nagents)
        self._feasible = feasibility(study) if study.constraints else None
        self._margins = [margin for constraint in study.constraints for margin in _margins(constraint.require)]

    def __bool__(self) -> bool:
        return bool(self._margins)

    def allow(self, values: Floats) -> bool:
        """Whether the point would be simulated."""
        return self._feasible is None or self._feasible(self._notation.write(values[None])[0])

    def margins(self, values: Floats) -> Floats:
        """At values that need not be rounded. Negative where a rule is broken, not finite where it has no measure."""
        named: dict[str, object] = {}
        for variable, value in zip(self._notation.variables, values.tolist(), strict=True):
            one = variable.choices[round(value)] if variable.choices else value
            named[variable.name] = [one] * (self._notation.nagents or 1) if variable.per_agent else one
        return np.array([margin(named) for margin in self._margins])

    def planes(self, axes: Axes, unit: Floats, movable: Flags) -> tuple[Floats, Floats]:
        """The outward unit normals of the boundaries, and how far inside each the point is."""
        here = self.margins(axes.exact(unit))
        normals = np.zeros((len(here), len(unit)))
        for axis in np.flatnonzero(movable):
            moved = unit.copy()
            moved[axis] += 1e-8 if unit[axis] < 0.5 else -1e-8
            normals[:, axis] = (here - self.margins(axes.exact(moved))) / (moved - unit)[axis]
        lengths = np.linalg.norm(normals, axis=1)
        known = np.isfinite(lengths) & (lengths > 0)
        return normals[known] / lengths[known, None], here[known] / lengths[known]

    def restore(self, axes: Axes, unit: Floats, movable: Flags) -> Floats | None:
        """A point nearby that breaks no margin, by Newton's method; None where it finds none."""
        for _ in range(12):
            if not (self.margins(axes.exact(unit)) <= 0).any():
                return unit
            normals, depths = self.planes(axes, unit, movable)
            broken = depths < _CLEARANCE
            if not broken.any():
                break
            push = np.linalg.lstsq(normals[broken], depths[broken] - _CLEARANCE)[0]
            stuck = ((unit <= 0) & (push < 0)) | ((unit >= 1) & (push > 0))
            movable = movable & ~stuck
            if not stuck.any():
                unit = np.clip(unit + push, 0, 1)
        return None if (self.margins(axes.exact(unit)) < 0).any() else unit


def _margins(require: str) -> list[Callable[[_Named], float]]:
    from jinja2 import TemplateError, nodes

    from calibrator.study.expressions import context, environment

    def compiled(margin: nodes.Expr) -> Callable[[_Named], float]:
        tree = nodes.Template([nodes.Assign(nodes.Name("margin_", "store"), margin)])
        tree.set_lineno(1).set_environment(environment())
        template = environment().from_string(tree)

        def measure(named: _Named) -> float:
            try:
                return float(vars(template.make_module(context(named)))["margin_"])
            except (ArithmeticError, ValueError, TypeError, TemplateError):
                return math.nan

        return measure

    output = next(environment().parse("{{ " + require + " }}").find_all(nodes.Output))
    return [compiled(margin) for margin in _measures(output.nodes[0], 1) + _domains(output.nodes[0])]


def _domains(part: "nodes.Node") -> "list[nodes.Expr]":
    """What must be positive for the roots and logarithms to exist. Those that a branch may skip are left out."""
    from jinja2 import nodes

    if isinstance(part, nodes.Or | nodes.CondExpr):
        return _domains(part.left if isinstance(part, nodes.Or) else part.test)
    if isinstance(part, nodes.Not) and isinstance(part.node, nodes.And):
        return _domains(part.node.left)
    inner = [domain for child in part.iter_child_nodes() for domain in _domains(child)]
    if isinstance(part, nodes.Call) and isinstance(part.node, nodes.Name) and part.node.name in _POSITIVE_ONLY:
        return inner + part.args[:1]
    if isinstance(part, nodes.Pow) and isinstance(power := getattr(part.right, "value", None), float) and power % 1:
        return [*inner, part.left]
    return inner


def _measures(test: "nodes.Expr", sign: int) -> "list[nodes.Expr]":
    """Expressions that are all positive where the test holds; with a negative sign, where it does not."""
    from jinja2 import nodes

    def extreme(name: str, items: list[nodes.Expr]) -> nodes.Expr:
        return nodes.Filter(nodes.List(items), name, [], [], None, None)

    if isinstance(test, nodes.Not):
        return _measures(test.node, -sign)
    if isinstance(test, nodes.CondExpr) and test.expr2 is not None:
        then, otherwise = (extreme("min", _measures(branch, sign)) for branch in (test.expr1, test.expr2))
        return [nodes.CondExpr(test.test, then, otherwise)]
    if isinstance(test, nodes.And | nodes.Or):
        sides = [_measures(test.left, sign), _measures(test.right, sign)]
    elif isinstance(test, nodes.Compare) and all(each.op in ("lt", "lteq", "gt", "gteq") for each in test.ops):
        lefts = [test.expr, *(each.expr for each in test.ops)]
        sides = [
            [nodes.Sub(left, each.expr) if each.op.startswith("g") == (sign > 0) else nodes.Sub(each.expr, left)]
            for left, each in zip(lefts, test.ops, strict=False)
        ]
    else:
        return [nodes.CondExpr(test, nodes.Const(sign * 1e300), nodes.Const(-sign * 1e300))]
    if isinstance(test, nodes.Or) == (sign > 0):
        return [extreme("max", [extreme("min", side) for side in sides])]
    return [margin for side in sides for margin in side]
