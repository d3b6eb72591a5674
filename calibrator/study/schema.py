"""The XML Schema of main files, made from the table of attributes."""

from dataclasses import MISSING

from lxml import etree
from lxml.builder import ElementMaker

from calibrator.study.draft import CHILDREN, ELEMENTS, attributes, defaults
from calibrator.study.kinds import PATH, Kind

_NAMESPACE = "http://www.w3.org/2001/XMLSchema"
_NUMBERED = 32
"""A Schema must list `template1`, `template2`, … one by one. The reader has no such limit."""
xs = ElementMaker(namespace=_NAMESPACE, nsmap={"xs": _NAMESPACE})


def xml_schema() -> str:
    roots = [xs.element(name=root, type="calibrate") for root in ("calibrate", "optimize")]
    schema = xs.schema(*roots, *map(_element, ELEMENTS))
    return '<?xml version="1.0"?>\n' + etree.tostring(schema, pretty_print=True).decode()


def _documentation(text: str) -> etree._Element:
    return xs.annotation(xs.documentation(text))


def _element(tag: str) -> etree._Element:
    parts = [_documentation(ELEMENTS[tag].__doc__)]
    if tag in CHILDREN:
        children = [xs.element(name=child, type=child) for child in CHILDREN[tag]]
        parts.append(xs.choice(*children, minOccurs="0", maxOccurs="unbounded"))
    else:  # An empty sequence would forbid even the white space between a start and an end tag.
        parts.append(xs.sequence(xs.any(namespace="##other", processContents="skip", minOccurs="0")))
    for name, row in attributes(tag).items():
        use = "required" if defaults(tag)[name] is MISSING else "optional"
        parts.append(_attribute(row.spellings[0], row.kind, row.doc, use))
        parts += [_attribute(old, row.kind, f"The same as `{row.spellings[0]}`.") for old in row.spellings[1:]]
    for number in range(1, _NUMBERED + 1) if tag == "experiment" else ():
        parts.append(_attribute(f"template{number}", PATH, f"Input {number}: a template."))
        parts.append(_attribute(f"input{number}", PATH, f"Input {number}: a file that is passed on unchanged."))
    return xs.complexType(*parts, name=tag)


def _attribute(name: str, kind: Kind, doc: str, use: str = "optional") -> etree._Element:
    facets = [xs.enumeration(value=word) for word in kind.words]
    if kind.pattern:
        facets.append(xs.pattern(value=kind.pattern))
    restriction = xs.restriction(*facets, base="xs:token")
    return xs.attribute(_documentation(doc), xs.simpleType(restriction), name=name, use=use)
