"""The bytes of a main file, XML or JSON → one tree of elements that know their lines."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from lxml import etree

from calibrator.errors import Finding, InputError

JSON_LISTS = {
    "experiments": "experiment",
    "variables": "variable",
    "objectives": "objective",
    "observables": "observable",
    "constraints": "constraint",
    "inputs": "input",
    "compares": "compare",
}
_MARKUP = re.compile(r"""<!--.*?-->|<!\[CDATA\[.*?]]>|<\?.*?\?>|<[^/\s](?:[^>"']|"[^"]*"|'[^']*')*+>""", re.DOTALL)
_ATTRIBUTE = re.compile(r"""\s([^\s=]++)\s*=\s*(?:"[^"]*"|'[^']*')""")
_DOCTYPE = re.compile(r"<!--.*?(?:-->|\Z)|(<!DOCTYPE[^\[>]*+(?:\[[^\]]*+])?\s*>?)", re.DOTALL)
_JSON_EXTRAS = re.compile(r'"(?:[^"\\\n]|\\.)*+"?|(//[^\n]*|/\*[\s\S]*?(?:\*/|\Z)|,(?=\s*[]}]))')


class Setting(NamedTuple):
    name: str
    text: str
    line: int | None


class Node(NamedTuple):
    tag: str
    line: int | None
    settings: list[Setting]
    children: list["Node"]


def parse_document(text: str, file: str) -> Node:
    breaks = [match.start() for match in re.finditer("\n", text)]

    def line_at(offset: int) -> int:
        return bisect_right(breaks, offset - 1) + 1

    if not text.strip():
        raise InputError(Finding(file, 1, 'the file is empty; "calibrate example" lists studies to start from'))
    if text.lstrip()[0] in "{[/":
        return _parse_json(text, file, line_at)
    return _parse_xml(text, file, line_at)


def _blank(match: re.Match[str]) -> str:
    """Blank out a match of group 1, leaving every other character on its line and in its place."""
    return re.sub("[^\n]", " ", match[0]) if match[1] else match[0]


def _parse_xml(text: str, file: str, line_at: Callable[[int], int]) -> Node:
    for match in _DOCTYPE.finditer(text):
        if match[1] and "<!ENTITY" in match[1]:
            raise InputError(
                Finding(file, line_at(match.start()), "entities are never loaded or expanded; write their text out")
            )
    text = re.sub(r"\A(\s*<\?xml\s[^>]*>)", _blank, _DOCTYPE.sub(_blank, text), flags=re.IGNORECASE)
    parser = etree.XMLParser(resolve_entities=False, no_network=True, load_dtd=False, encoding="utf-8")
    try:
        root = etree.fromstring(text.encode(), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(Finding(file, error.lineno or 1, _explain(error, text))) from None
    # libxml2 knows only the line on which a start tag ends, so the places come from the text, now known to be sound.
    tags = (match for match in _MARKUP.finditer(text) if match[0][1] not in "!?")
    return _convert(root, tags, line_at)


def _convert(element: etree._Element, tags: Iterator[re.Match[str]], line_at: Callable[[int], int]) -> Node:
    tag = next(tags)
    lines = {match[1]: line_at(tag.start() + match.start(1)) for match in _ATTRIBUTE.finditer(tag[0])}
    settings = [Setting(name, text, lines[name]) for name, text in element.items() if name in lines]
    children = [_convert(child, tags, line_at) for child in element if isinstance(child.tag, str)]
    return Node(str(element.tag).rpartition("}")[2].lower(), line_at(tag.start()), settings, children)


def _explain(error: etree.XMLSyntaxError, text: str) -> str:
    cause = re.sub(r",? line \d+, column \d+.*", "", " ".join(error.msg.split()))
    line = "".join(text.split("\n")[(error.lineno or 1) - 1 :][:1])
    if "Unescaped '<'" in cause:
        mend = 'close the quotes, or write "<" as "&lt;" inside them'
    elif "ntity" in cause:
        mend = 'write "&" as "&amp;"'
    elif re.search("[“”„‘’]", line):
        mend = 'replace the curly quotes by straight ones (")'
    elif "\N{NO-BREAK SPACE}" in line:
        mend = "replace the no-break spaces on this line by ordinary ones"
    elif "Start tag expected" in cause:
        mend = "a main file starts with <calibrate> or <optimize>, or with { in JSON"
    else:
        mend = 'check that every value is in quotes and that every element ends, with "/>" or an end tag'
    return f"this is not well-formed XML ({cause}); {mend}"


def _parse_json(text: str, file: str, line_at: Callable[[int], int]) -> Node:
    import json
    import shlex

    def parse_object(place: tuple[str, int], strict: bool, scan: Any, *_: Any) -> tuple[Node, int]:
        lines = []

        def scan_value(source: str, offset: int) -> Any:
            lines.append(line_at(offset))
            return scan(source, offset)

        pairs, end = standard_parse_object(place, strict, scan_value, None, list, {})
        node = Node("optimize", line_at(place[1] - 1), [], [])
        for (key, value), line in zip(pairs, lines, strict=True):
            name = key.strip().lower()
            items = value if isinstance(value, list) else [value]
            if all(isinstance(item, Node) for item in items):
                if name in JSON_LISTS or name in JSON_LISTS.values():
                    node.children.extend(item._replace(tag=JSON_LISTS.get(name, name)) for item in items)
                else:
                    node.settings.append(Setting(key, "", line))
            elif all(isinstance(item, str | bool) for item in items):
                words = [str(item).lower() if isinstance(item, bool) else item for item in items]
                joined = shlex.join(words) if name == "command" and isinstance(value, list) else ",".join(words)
                node.settings.append(Setting(key, joined, line))
            elif value is not None:
                raise InputError(Finding(file, line, f'the list "{key}" mixes kinds; make all its items alike'))
        return node, end

    # Numbers stay text, so that they are read like those of XML. Only the Python scanner tells where it is.
    decoder: Any = json.JSONDecoder(parse_float=str, parse_int=str, parse_constant=str)
    standard_parse_object, decoder.parse_object = decoder.parse_object, parse_object
    decoder.scan_once = json.scanner.py_make_scanner(decoder)  # type: ignore[attr-defined]
    try:
        root = decoder.decode(_JSON_EXTRAS.sub(_blank, text))
    except json.JSONDecodeError as error:
        mend = "check the quotes, commas and brackets there"
        raise InputError(Finding(file, error.lineno, f"this is not valid JSON ({error.msg}); {mend}")) from None
    except RecursionError:
        raise InputError(Finding(file, 1, "the brackets are nested too deeply for a main file")) from None
    if not isinstance(root, Node):
        raise InputError(Finding(file, 1, 'a JSON main file is one object: {"simulator": …, "experiments": […], …}'))
    return root
