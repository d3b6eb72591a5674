"""What parts a table's cells: each separator is tried, and those that explain most of its lines are kept."""

import re
from collections import Counter

from calibrator.simulation.tables.columns import NoSuchName
from calibrator.simulation.tables.layout import Layout, find_layout
from calibrator.simulation.tables.lines import SEPARATORS, Parted
from calibrator.simulation.tables.rows import second_table
from calibrator.simulation.tables.shapes import EMPTY, JOINED, WORD
from calibrator.simulation.tables.text import TableError, Text
from calibrator.study.comparison import TableOptions


def layouts(text: Text, options: TableOptions) -> list[Layout]:
    """One layout, unless the text's shape leaves the separator open."""
    if options.sliced:
        names = ["tab"]
    elif options.separator:
        names = [options.separator]
    else:
        shapes = b"".join({line[2:] for line in text.outlined})
        names = [name for name, mark in SEPARATORS.items() if mark in shapes or name == "blank"]
    scope = _marked_runs(text) if options.marker else len(text.outlined)
    merits = {parted: _merit(parted, scope) for parted in (Parted(text, name, options) for name in names)}
    first, *others = merits
    if others and _only_indents(first) and merits[first] <= merits[others[-1]]:
        del merits[first]
    ranks = sorted({merit for merit in merits.values() if merit[1]}, reverse=True)
    if not ranks:
        raise TableError(None, "it has no rows of numbers" + (" below the marker" if options.marker else ""))
    unnamed: list[NoSuchName] = []
    for rank in ranks:
        found: list[Layout] = []
        faults = []
        for parted in (parted for parted, merit in merits.items() if merit == rank):
            try:
                found.append(find_layout(parted))
            except NoSuchName as error:
                unnamed.append(error)
            except TableError as error:
                faults.append(error)
            else:
                if parted.name == "tab" and not any(EMPTY in parted.lines[run].kinds for run in found[-1].rows):
                    break  # Tabs part every cell from the next, so blanks need not be tried.
        if found:
            chosen = _best_headed(found)
            for parted in merits:
                _check_no_rival(parted, chosen)
            return chosen
        # A listing's longest table may have another separator than the named one. No other fault is passed over.
        if faults and (rank[0] or not unnamed):
            raise faults[0]
    raise max(unnamed, key=lambda error: error.nearness)


def _marked_runs(text: Text) -> int:
    """Roughly where the first table ends, whatever its separator: at words that follow lines of numbers."""
    numeric = 0
    for run in range(len(text.outlined)):
        if re.search(rb"[A-Za-z]{4}", text.shape(run)):
            if numeric > 1:
                return run
        elif b"0" in text.shape(run):
            numeric += text.weight(run)
    return len(text.outlined)


def _merit(parted: Parted, scope: int) -> tuple[int, int]:
    """How many lines of the first `scope` runs make one table; failing any, how many would but for joined cells."""
    clean, spoilt, wordless = (Counter[tuple[bool, int]]() for _ in range(3))
    names = 0
    for run, (line, weight) in enumerate(zip(parted.lines[:scope], parted.weights, strict=False)):
        if line.role == "words":
            names = line.kinds.count(WORD)
        elif parted.may_be_row(line):
            family = line.kinds[0] == WORD, line.width if parted.blanks else 0
            # A name for each cell shows that one with blanks, like `1 234,5`, is one cell.
            doubtful = parted.blanks or (parted.name == "comma" and parted.text.may_have_decimal_commas(run))
            named = names == len(line.kinds) and not doubtful and b" " in parted.text.shape(run)
            if line.numbers and (named or JOINED not in line.kinds):
                clean[family] += weight
                wordless[family] += weight * (WORD not in line.kinds)
            else:
                spoilt[family] += weight
    # A few rows of bare numbers outweigh a long preamble of lines like `Area: 12.5`.
    clean.update({family: 8 * count for family, count in wordless.items() if count > 1})
    return (max(clean.values()), 1) if clean else (0, max(spoilt.values(), default=0))


def _only_indents(parted: Parted) -> bool:
    """Whether tabs leave no cell empty but at the start of every line, so that they are just blanks."""
    kinds = {line.kinds for line in parted.lines if line.role == "cells"}
    return parted.name == "tab" and all(own[0] == EMPTY and EMPTY not in own.lstrip(EMPTY) for own in kinds)


def _best_headed(found: list[Layout]) -> list[Layout]:
    """The layouts whose separator finds several names nearest to the rows."""
    # Rows like `31.01.2013 6,5` part either way, and a title with a comma must not pass for their header.
    doubtful = "comma" if any(layout.separator == "blank" and layout.width > 1 for layout in found) else None
    runs = [
        layout.header.run if layout.header and len(layout.header.names) > 1 and layout.separator != doubtful else -1
        for layout in found
    ]
    return [layout for layout, run in zip(found, runs, strict=True) if run == max(runs)]


def _check_no_rival(parted: Parted, chosen: list[Layout]) -> None:
    """Column numbers alone cannot choose between two tables."""
    if parted.options.names or parted.options.marker:
        return
    rows = {run for layout in chosen for run in layout.rows}
    last = max(chosen[0].values + chosen[0].keys)
    previous = None
    for run, line in enumerate(parted.lines):
        rival = run not in rows and line.role == "cells" and line.numbers == len(line.kinds) > last
        if rival and (previous is not None or parted.weights[run] > 1):
            raise second_table(parted, run if previous is None else previous)
        if line.role != "blank":
            previous = run if rival else None
