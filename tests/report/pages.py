"""Reads a report as a person would: its words, its tables, and its figures against their ticks."""

import re

import numpy as np
from lxml import etree, html

from calibrator.report import write_report

SVG = "{http://www.w3.org/2000/svg}"


def words(element):
    return " ".join(element.text_content().split())


class Page:
    def __init__(self, results):
        self.results = results
        self.source = (results / "report.html").read_text(encoding="utf-8")
        self.tree = html.fromstring(self.source)
        self.lead, self.state = (words(self.tree.find_class(name)[0]) for name in ("lead", "state"))
        self.faults = list(map(words, self.tree.find_class("fault")))
        self.warnings = " ".join(map(words, self.tree.xpath("//aside//li")))
        self.figures = [each.get("id").removeprefix("figure-") for each in self.tree.iter("figure")]

    def text(self, section):
        return words(self.tree.get_element_by_id(section))

    def rows(self, section):
        rows = self.tree.get_element_by_id(section).xpath(".//tbody/tr")
        return {words(row[0]): list(map(words, row[1:])) for row in rows}

    def svg(self, name):
        return etree.parse(self.results / "figures" / f"{name}.svg", etree.XMLParser(load_dtd=False))

    def labels(self, name):
        return [each.text for each in self.svg(name).iter(f"{SVG}text")]

    def points(self, name, colour, panel=1, *, log="", sides="xy"):
        """The values of the markers of one colour, read off the labelled ticks. `log` names the log axes."""
        axes = self.svg(name).find(f".//*[@id='axes_{panel}']")
        uses = [each for each in axes.iter(f"{SVG}use") if f"fill: {colour}" in each.get("style", "")]
        uses = [each for each in uses if "tick" not in each.getparent().getparent().getparent().get("id", "")]
        columns = []
        for side in sides:
            ticks = [each for each in axes.iter(f"{SVG}g") if each.get("id", "").startswith(f"{side}tick")]
            pairs = [(each.find(f".//{SVG}use").get(side), each.findtext(f".//{SVG}text")) for each in ticks]
            places, values = np.array([(float(at), tick(text)) for at, text in pairs if text and text != "failed"]).T
            line = np.polyfit(places, np.log10(values) if side in log else values, 1)
            read = np.polyval(line, [float(each.get(side)) for each in uses])
            columns.append(10**read if side in log else read)
        return np.column_stack(columns)


def tick(text):
    text = re.sub(r"(×|^)10(?=[⁻⁰¹²³⁴⁵⁶⁷⁸⁹])", lambda match: "e" if match[1] else "1e", text)
    return float(text.translate(str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789", ",")))


def reported(results):
    assert write_report(results) == results / "report.html"
    page = Page(results)
    assert not page.faults
    return page
