"""The arguments of `minimize` → a Study, by the rules of a main file."""

from collections.abc import Iterable, Mapping
from typing import Any

from calibrator.errors import InputError
from calibrator.messages import closest
from calibrator.study.document import Node, Setting
from calibrator.study.draft import SYNONYMS, attributes
from calibrator.study.model import Study
from calibrator.study.reader import build_study

_FOR_PROGRAMS = "command simulator evaluator cleaner timeout exit_codes scratch keep_runs result_file variables_file"


def study_from_keywords(bounds: Any, keywords: Mapping[str, Any]) -> Study:
    variables = [{"name": f"x{place}"} | _bound(place, bound) for place, bound in enumerate(_list(bounds))]
    root: dict[str, Any] = {"norm": "sum"}
    for name, value in keywords.items():
        if value is None:
            continue
        if name in _FOR_PROGRAMS.split():
            raise InputError(f'"{name}" is for programs, not for a Python function; leave it out, or use run()')
        if name in attributes("calibrate"):
            root[name] = value
        elif name in attributes("variable"):
            values = _list(value) if _is_list(value) else [value] * len(variables)
            if len(values) != len(variables):
                raise InputError(f'"{name}" has {len(values)} values; give one, or one for each of {len(variables)}')
            for variable, each in zip(variables, values, strict=True):
                variable[name] = each
        else:
            guess = SYNONYMS.get(name) or closest(name, [*attributes("calibrate"), *attributes("variable")], 0.6)
            raise InputError(f'unknown keyword "{name}"' + (f'; did you mean "{guess}"?' if guess else ""))
    if str(root.get("algorithm")).lower() in ("pse", "ppse"):
        raise InputError(f"{root['algorithm']} needs observables, which only a main file declares; use run()")
    for variable in variables:
        if "algorithm" in root:
            variable.setdefault("nbits", 32)
        if not {"format", "precision", "width", "choices"} & set(variable) and variable.get("type") != "integer":
            variable["format"] = "%.17g"  # The function gets the very value that was proposed.
    children = [_node("variable", variable, []) for variable in variables]
    study = build_study(_node("calibrate", root, children), "", programs=False)
    if unknown := [warning for warning in study.warnings if "unknown attribute" in warning.text]:
        raise InputError(*(warning.text.replace(" is ignored", "") for warning in unknown))
    return study


def _is_list(value: Any) -> bool:
    return isinstance(value, Iterable) and not isinstance(value, str | Mapping) and getattr(value, "ndim", 1) > 0


def _list(value: Any) -> list[Any]:
    if not _is_list(value):
        raise InputError(f"the bounds are {value!r}; give a list with a (minimum, maximum) pair for each variable")
    return list(value)


def _bound(place: int, bound: Any) -> dict[str, Any]:
    if isinstance(bound, Mapping):
        return dict(bound)
    if not _is_list(bound) or len(pair := list(bound)) != 2:
        raise InputError(f"bounds[{place}] is {bound!r}; give a (minimum, maximum) pair")
    return {"minimum": pair[0], "maximum": pair[1]}


def _node(tag: str, values: Mapping[str, Any], children: list[Node]) -> Node:
    texts = {name: ",".join(map(str, v)) if _is_list(v) else str(v) for name, v in values.items() if v is not None}
    return Node(tag, None, [Setting(name, text, None) for name, text in texts.items()], children)
