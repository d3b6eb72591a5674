"""An element while it is being read: the attributes that could be read, and what is wrong so far."""

import re
from dataclasses import MISSING, dataclass, field, fields
from functools import cache
from typing import Any

from calibrator.errors import Finding
from calibrator.messages import closest, shown
from calibrator.study.comparison import Compare
from calibrator.study.document import JSON_LISTS, Node, Setting
from calibrator.study.kinds import PATH, Attribute
from calibrator.study.model import Constraint, Experiment, Input, Objective, Observable, Study, Variable

ELEMENTS: dict[str, Any] = {
    "calibrate": Study,
    "experiment": Experiment,
    "input": Input,
    "compare": Compare,
    "variable": Variable,
    "objective": Objective,
    "observable": Observable,
    "constraint": Constraint,
}
CHILDREN = {
    "calibrate": ("experiment", "variable", "objective", "observable", "constraint"),
    "experiment": ("input", "compare"),
}
SYNONYMS = {
    **dict.fromkeys(["min", "low", "lower"], "minimum"),
    **dict.fromkeys(["max", "high", "upper"], "maximum"),
    **dict.fromkeys(["initial", "guess", "x0"], "start"),
    "method": "algorithm",
}
"""What other tools call our attributes. These are only suggested."""
NUMBERED_INPUT = re.compile("(template|input)([1-9][0-9]{0,5})")


@cache
def attributes(tag: str) -> dict[str, Attribute]:
    """An element's rows of the table of attributes, by field name, each with all its spellings."""
    rows = {f.name: f.metadata["attribute"] for f in fields(ELEMENTS[tag]) if f.metadata}
    return {name: row._replace(spellings=row.spellings or (name,)) for name, row in rows.items()}


@cache
def defaults(tag: str) -> dict[str, Any]:
    """The default of each attribute; MISSING for one that is required."""
    return {f.name: f.default for f in fields(ELEMENTS[tag]) if f.metadata}


@cache
def _spellings(tag: str) -> dict[str, str]:
    return {spelling: name for name, row in attributes(tag).items() for spelling in row.spellings}


@dataclass
class Findings:
    file: str
    errors: list[Finding] = field(default_factory=list)
    warnings: list[Finding] = field(default_factory=list)


class Draft:
    """Reads an element's attributes. One that cannot be read is `in` the draft, but its value is None."""

    def __init__(self, node: Node, findings: Findings, ignored: frozenset[str] = frozenset()) -> None:
        self.tag = node.tag
        self.line = node.line
        self.findings = findings
        self.values: dict[str, Any] = {}
        self.lines: dict[str, int | None] = {}
        self.label = ""
        if node.tag != "calibrate":
            name = next((s.text.strip() for s in node.settings if s.name.lower() == "name"), "")
            self.label = f'{node.tag} "{shown(name)}": ' if name else f"{node.tag}: "
        for setting in node.settings:
            self._read(setting, ignored if node.tag in ("calibrate", "variable") else frozenset())
        for name, default in defaults(node.tag).items():
            if default is MISSING:
                self.need(name)
        self.children: dict[str, list[Draft]] = {tag: [] for tag in CHILDREN.get(node.tag, ())}
        for child in node.children:
            if child.tag in self.children:
                self.children[child.tag].append(Draft(child, findings, ignored))
            else:
                findings.errors.append(Finding(findings.file, child.line, self._misplaced(child.tag)))

    def __contains__(self, name: str) -> bool:
        return name in self.values

    def __getitem__(self, name: str) -> Any:
        value = self.values.get(name, defaults(self.tag)[name])
        return None if value is MISSING else value

    @property
    def complete(self) -> bool:
        """Whether it has its required attributes, and all of its attributes could be read."""
        required = [name for name, default in defaults(self.tag).items() if default is MISSING]
        return None not in self.values.values() and all(name in self for name in required)

    def error(self, text: str, at: str = "") -> None:
        self.findings.errors.append(Finding(self.findings.file, self.lines.get(at, self.line), self.label + text))

    def warn(self, text: str, at: str = "") -> None:
        self.findings.warnings.append(Finding(self.findings.file, self.lines.get(at, self.line), self.label + text))

    def need(self, name: str, reason: str = "", what: str = "") -> None:
        if name not in self:
            mend = f"give {what or attributes(self.tag)[name].kind.description}"
            if other := next((given for given in self.lines if SYNONYMS.get(given.lower()) == name), None):
                mend = f'write that instead of "{other}"'
            self.error(f'"{name}" is missing{reason and ", and " + reason + " needs it"}; {mend}')

    def forbid(self, names: str, reason: str) -> None:
        for name in names.split():
            if name in self:
                self.error(f'"{attributes(self.tag)[name].spellings[0]}" {reason}', name)

    def build(self, **further: Any) -> Any:
        known = {name: value for name, value in self.values.items() if name in defaults(self.tag)}
        return ELEMENTS[self.tag](**known, line=self.line, **further)

    def _read(self, setting: Setting, ignored: frozenset[str]) -> None:
        spelling = setting.name.strip().lower()
        if self.tag == "experiment" and NUMBERED_INPUT.fullmatch(spelling):
            name, kind = spelling, PATH
        elif spelling in _spellings(self.tag):
            name = _spellings(self.tag)[spelling]
            kind = attributes(self.tag)[name].kind
        else:
            self._unknown(setting)
            return
        if name in ignored:
            return
        self.lines[name] = setting.line
        text = setting.text.strip()
        try:
            value = kind.read(setting.text if name == "pattern" else text)
        except ValueError as error:
            value = None
            mend = f"; {error}" if str(error) else ""
            self.error(f'{spelling}="{shown(text)}" must be {kind.description}{mend}', name)
        if name in self and self.values[name] != value:
            self.error(f'"{spelling}" is given twice, with different values; keep one', name)
        self.values[name] = value

    def _unknown(self, setting: Setting) -> None:
        name = shown(setting.name)
        self.lines[setting.name] = setting.line
        known = [*_spellings(self.tag), *(key for key, tag in JSON_LISTS.items() if tag in CHILDREN.get(self.tag, ()))]
        if self.tag == "experiment":
            digits = re.sub("[^0-9]", "", name).lstrip("0") or "1"
            known += [f"template{digits}", f"input{digits}"]
        if name.lower() in known:
            self.error(f'"{name}" must hold elements (in JSON, a list of objects), not text', setting.name)
        elif guess := closest(name, known):
            self.error(f'unknown attribute "{name}"; did you mean "{guess}"?', setting.name)
        else:
            homes = [f"<{tag}>" for tag in ELEMENTS if name.lower() in _spellings(tag) and name.lower() != "name"]
            home = f"; it belongs on {' or '.join(homes)}" if homes else ""
            if (meant := SYNONYMS.get(name.lower())) in known:
                home = f'; did you mean "{meant}"?'
            self.warn(f'unknown attribute "{name}" is ignored{home}', setting.name)

    def _misplaced(self, tag: str) -> str:
        for parent, children in CHILDREN.items():
            if tag in children:
                return f"<{tag}> does not belong inside <{self.tag}>; move it directly inside <{parent}>"
        if guess := closest(tag, self.children):
            return f"unknown element <{shown(tag)}>; did you mean <{guess}>?"
        allowed = ", ".join(f"<{child}>" for child in self.children) or "no elements"
        return f"unknown element <{shown(tag)}>; <{self.tag}> holds {allowed}"
