"""The main-file reference, made from the table of attributes. `make reference` writes it to docs/main-file.md."""

import math
from collections.abc import Iterator
from dataclasses import MISSING

from calibrator import limits
from calibrator.study.algorithms import ALGORITHMS, SPECIFIC
from calibrator.study.document import JSON_LISTS
from calibrator.study.draft import CHILDREN, ELEMENTS, attributes, defaults

_OPENING = """\
# The main file

<!-- Made by `make reference` from calibrator/study/model.py. Edit that, not this page. -->

A main file is XML, with the root `<calibrate>` or `<optimize>`, or JSON. Paths in it start from its own folder.
It names programs to run, so trust it as you would a Makefile.

Children may come in any order, and names in any letter case. It may be saved as UTF-8, UTF-16, UTF-32, Windows-1252
or an encoding that it declares, with comments, a namespace and any line ends. Entities are refused.
An unknown attribute is an error where it is close to a known one, and otherwise a warning.
Attributes that belong to another algorithm are ignored, with a warning where none is named.

For completion and checking in an editor, run `calibrate schema > calibrate.xsd`, and give the root
`xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance" xsi:noNamespaceSchemaLocation="calibrate.xsd"`.
The Schema knows each attribute's form and usual spelling; `calibrate check` also knows the rules between attributes.
"""
_NUMBERED = """\
| `template1`, `template2`, … | a file name | | Templates, in the order of the simulator's arguments. |
| `input1`, `input2`, … | a file name | | In place of `templateN`: a file that is passed on unchanged. |"""


def reference() -> str:
    return "\n".join([_OPENING, *_elements(), *_algorithms(), *_json(), *_limits()])


def _elements() -> Iterator[str]:
    for tag, element in ELEMENTS.items():
        children = ", ".join(f"`<{child}>`" for child in CHILDREN.get(tag, ()))
        yield from (f"## `<{tag}>`", "", element.__doc__ + (f" It holds {children}." if children else ""), "")
        yield from ("| Attribute | Value | Default | Meaning |", "|---|---|---|---|")
        for name, row in attributes(tag).items():
            meaning = row.doc
            if row.spellings[1:]:
                meaning += " Also spelled " + ", ".join(f"`{other}`" for other in row.spellings[1:]) + "."
            if name in SPECIFIC and tag in ("calibrate", "variable"):
                readers = [f"`{each}`" for each, algorithm in ALGORITHMS.items() if name in algorithm.takes.split()]
                meaning += f" For {', '.join(readers)}."
            cells = (f"`{row.spellings[0]}`", row.kind.description, _default(defaults(tag)[name]), meaning)
            yield "| " + " | ".join(cell.replace("|", r"\|") for cell in cells) + " |"
        yield from ([_NUMBERED, ""] if tag == "experiment" else [""])


def _default(value: object) -> str:
    if value is MISSING:
        return "required"
    if value in (None, (), math.inf, -math.inf):
        return ""
    if isinstance(value, tuple):
        value = " ".join(map(str, value))
    return (
        f"`{value:g}`" if isinstance(value, float) else f"`{str(value).lower() if isinstance(value, bool) else value}`"
    )


def _algorithms() -> Iterator[str]:
    yield from ("## Algorithms", "", "| `algorithm` | What it gives | It needs | Schedules |", "|---|---|---|---|")
    for name, row in ALGORITHMS.items():
        needs = ", ".join(" or ".join(f"`{each}`" for each in need.split("|")) for need in row.needs.split())
        yield f"| `{name}` | {row.summary} | {needs} | {', '.join(row.schedules.split())} |"
    yield ""


def _json() -> Iterator[str]:
    lists = ", ".join(f"`{key}`" for key in JSON_LISTS)
    yield from ("## JSON", "", "Attributes are keys, with numbers as numbers or as strings. The defaults are those of")
    yield from (f"`<optimize>`. Children are objects in the lists {lists}.", "")


def _limits() -> Iterator[str]:
    yield from ("## Limits", "", "| What | At most |", "|---|---|")
    yield f"| A main file | {limits.megabytes(limits.MAIN_FILE_BYTES)} |"
    yield f"| A template | {limits.megabytes(limits.TEMPLATE_BYTES)} |"
    yield f"| A table, or an output that is read beyond its first number | {limits.megabytes(limits.OUTPUT_BYTES)} |"
    yield f"| Variables | {limits.VARIABLES:,} |"
    yield f"| Evaluations | {limits.EVALUATIONS:,} (the history is held in memory: see [benchmarks](benchmarks.md)) |"
    yield f"| A population or batch | {limits.BATCH:,} |"
    yield f"| Replications | {limits.REPLICATIONS:,} |"
    yield f"| Workers in one process | {limits.WORKERS:,} |"


if __name__ == "__main__":
    print(reference())
