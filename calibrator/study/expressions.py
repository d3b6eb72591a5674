"""Jinja2 as constraints and `.j2` templates see it. It is imported only by studies that have one of those."""

import math
from collections.abc import Callable, Collection, Mapping
from functools import cache
from typing import Any

import jinja2
import jinja2.meta

from calibrator.messages import closest

_FUNCTIONS = ("sqrt", "exp", "log", "log10", "sin", "cos", "tan", "floor", "ceil", "pi")


@cache
def environment(newline: Any = "\n") -> jinja2.Environment:
    jinja = jinja2.Environment(
        undefined=jinja2.StrictUndefined, keep_trailing_newline=True, newline_sequence=newline, autoescape=False
    )
    jinja.globals.update({name: getattr(math, name) for name in _FUNCTIONS}, abs=abs, min=min, max=max)
    return jinja


def context(named: Mapping[str, object]) -> dict[str, object]:
    """`variables["boot-time"]` reaches a variable whose name is not an identifier."""
    return {"variables": named, **named}


class UnknownName(ValueError):
    def __init__(self, text: str, name: str, line: int) -> None:
        super().__init__(text)
        self.name, self.line = name, line


def names_used(source: str, known: Collection[str]) -> set[str]:
    """The names that a template takes from outside. Raises UnknownName for one that is not known."""
    tree = environment().parse(source)
    names = list(tree.find_all(jinja2.nodes.Name))
    # Jinja2 leaves its own globals out, but a variable may share the name of one.
    used = jinja2.meta.find_undeclared_variables(tree) | {node.name for node in names if node.name in known}
    unknown = used - {*known, "variables", *(node.name for node in names if node.ctx == "store")}
    for node in names:
        if node.name in unknown:
            guess = closest(node.name, known, 0.6)
            if guess and not guess.isidentifier():
                guess = f"variables['{guess}']"
            mend = f"did you mean {guess}?" if guess else "declare it, or correct the name"
            raise UnknownName(f'"{node.name}" is not a variable; {mend}', node.name, node.lineno)
    return used


def _check_choices(tree: jinja2.nodes.Template, sample: Mapping[str, object]) -> None:
    """A choice is text even where it looks like a number, and would never equal one."""
    for comparison in tree.find_all(jinja2.nodes.Compare):
        sides = [comparison.expr, *(operand.expr for operand in comparison.ops)]
        choices = [s.name for s in sides if isinstance(s, jinja2.nodes.Name) and isinstance(sample.get(s.name), str)]
        numbers = [s.value for s in sides if isinstance(s, jinja2.nodes.Const) and not isinstance(s.value, str)]
        if choices and numbers:
            raise ValueError(f"a choice is text; write '{numbers[0]}' in quotes, or {choices[0]} | float")


def equates_reals(require: str, reals: Collection[str]) -> bool:
    """Whether the whole of a sound constraint is an equation in some of these variables."""
    [output] = environment().parse("{{ " + require + " }}").find_all(jinja2.nodes.Output)
    whole = output.nodes[0]
    equation = isinstance(whole, jinja2.nodes.Compare) and whole.ops[0].op == "eq"
    rounded = any(whole.find_all((jinja2.nodes.Call, jinja2.nodes.Filter, jinja2.nodes.FloorDiv)))
    return equation and not rounded and any(name.name in reals for name in whole.find_all(jinja2.nodes.Name))


def condition(require: str, sample: Mapping[str, object]) -> Callable[[Mapping[str, object]], bool]:
    """Compile a constraint, and try it on a sample of named values. Raises ValueError, with the mend."""
    try:
        expression = environment().compile_expression(require, undefined_to_none=False)
        names_used("{{ " + require + " }}", sample)
        _check_choices(environment().parse("{{ " + require + " }}"), sample)
    except (jinja2.TemplateError, RecursionError, SyntaxError) as error:
        if "^" in require:
            raise ValueError("write a power with **, not ^") from None
        raise ValueError(f'{error}; write a comparison like "a + b > 2 * c", joined by "and" or "or"') from None
    try:
        verdict = expression(context(sample))
    except (ArithmeticError, ValueError):
        verdict = False
    except Exception as error:
        if isinstance(error, TypeError) and "complex" in str(error):  # A root of a negative number, at this point.
            verdict = False
        else:
            raise ValueError(f"{error}; compare numbers with numbers, and choices with 'text'") from None
    if not isinstance(verdict, bool):
        raise ValueError("it is neither true nor false; compare it with something")

    def holds(named: Mapping[str, object]) -> bool:
        try:
            return bool(expression(context(named)))
        except (ArithmeticError, ValueError, TypeError, jinja2.TemplateError):
            return False  # Where a condition is undefined, as in a division by zero, it does not hold.

    return holds
