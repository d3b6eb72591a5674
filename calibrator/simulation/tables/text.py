"""From a file's bytes to the text that holds one table: decoded, cut at its marker and outlined."""

import re
from array import array
from functools import cached_property

from calibrator.study.comparison import TableOptions, character_range
from calibrator_core.cells import slices
from calibrator_core.outline import outline, weight

_MARKS = ((b"\xff\xfe\0\0", "utf-32"), (b"\0\0\xfe\xff", "utf-32"), (b"\xff\xfe", "utf-16"), (b"\xfe\xff", "utf-16"))
_PACKED = {
    b"PK\x03\x04": "a workbook or a zip archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook",
    b"\x1f\x8b": "compressed",
    b"\x89HDF": "an HDF5 or netCDF file",
    b"CDF\x01": "a netCDF file",
    b"CDF\x02": "a netCDF file",
}
_QUOTED = rb'(?<![^,;\t\n])"(?![,;\t\n])[^"]*+(?:""[^"]*+)*+"(?![^,;\t\n])'
_TRAILING_COMMENT = re.compile(rb"(?m)^([-+0-9.,;:/eEdDT \t]*[0-9.]) +(?:#|!|//)[ a-z][^\t\n]*$")
_SHAPE_WITH_COMMENT = re.compile(rb"(?m)^..[-+0.,;:/eEdDT \t]*0 [#!/]")
_NUMBERED_HEADER = re.compile(rb",0(?:,1(?:,2[,0-9]*)?)?\n[^,\n]|0,1(?:,2[,0-9]*)?\n0\.0,")
"""What pandas writes above columns that have no names."""
_FOLDED_BREAK = b"\v"
"""Stands for a line break inside a quoted cell: a blank to the kernel, yet counted in line numbers."""

Consulted = dict[tuple[int, bool], bytes]
"""What has had a say in a layout beyond the outline: by the run, its whole text (True) or its first cell."""


class TableError(Exception):
    """A table cannot be read, or can be read in two ways. The text names the cause and the mend."""

    def __init__(self, line: int | None, text: str) -> None:
        super().__init__(line, text)
        self.line = line
        self.text = text


def quoted(text: str, limit: int = 60) -> str:
    """Untrusted text, quoted for a message."""
    text = " ".join(text[: 20 * limit].split())
    text = "".join(letter if letter.isprintable() else "?" for letter in text[: limit + 1])
    return f'"{text}"' if len(text) <= limit else f'"{text[:limit]}…"'


def _encoding(data: bytes, declared: str | None) -> str:
    for mark, name in _MARKS:
        if data.startswith(mark):
            return name
    if data.startswith(b"\xef\xbb\xbf"):
        return "utf-8"
    if declared:
        return declared
    head = data[:400]
    for name, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if head.count(0) * 4 > len(head) and high_bytes.count(0) > 0.9 * head.count(0):
            return name
    # Bytes of a code page seldom make up a UTF-8 letter, so a stray byte among such letters does not decide.
    text = data.decode(errors="replace")
    faulty = text.count("\ufffd")
    return "cp1252" if 2 * faulty > len(text) - len(text.encode("ascii", "ignore")) else "utf-8"


def _decode(data: bytes, declared: str | None) -> tuple[bytes, str]:
    """UTF-8 with line feeds and plain blanks, and the encoding that it came from."""
    encoding = "ascii"
    if declared or not data.isascii() or b"\0" in data or data.startswith(tuple(_PACKED)):
        for signature, what in _PACKED.items():
            if data.startswith(signature):
                raise TableError(None, f"it is {what}; save it as text, such as CSV")
        encoding = _encoding(data, declared)
        text = data.decode(encoding, "replace").replace("\ufeff", "").replace("\u200b", "")
        if "\0" in text:
            if re.search("[\1-\6]", text):
                raise TableError(None, "it is a binary file, not a text table")
            text = text.rstrip("\0").replace("\0", "\ufffd")  # Fortran prints a name that was never set as NULs.
        if not text.isascii():
            text = re.sub("(?<=[0-9])[\xa0\u2009\u202f’](?=[0-9]{3}(?![0-9]))", "'", text)
            text = re.sub("[\xa0\u2000-\u200a\u202f\u3000]", " ", text)
        data = text.encode(errors="replace")
    if b"\x1b" in data:
        data = re.sub(rb"\x1b\[[0-9;]*[mK]", b"", data)  # a terminal's colours
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data, encoding


def _marked_line(data: bytes, options: TableOptions) -> int:
    """Where the line with the marker starts. `Node 1` does not mark `Node 10`, and the width of blanks is free."""
    assert options.marker is not None
    words = [re.escape(word.encode()) for word in options.marker.split()]
    pattern = rb"[ \t]+".join(words) + (rb"(?!\w|\.[0-9])" if options.marker[-1].isalnum() else b"")
    lines: list[int] = []
    for flags in (0, re.IGNORECASE):
        for found in re.finditer(b"(" + pattern + rb")[^\n]*", data, flags):
            start = found.start()
            line = data.rfind(b"\n", 0, start) + 1
            inside_word = options.marker[0].isalnum() and data[start - 1 : start].isalnum()
            if not inside_word or re.compile(rb"(?<!\w)" + pattern, flags).search(data, line, found.end()):
                lines.append(line)
        if lines:
            break
    marker, occurrence = f"the {options.spell('marker')} {quoted(options.marker)}", options.occurrence
    if not lines:
        raise TableError(None, f"no line has {marker}")
    if occurrence is None and len(lines) > 1:
        first, second = (data.count(b"\n", 0, line) + 1 for line in lines[:2])
        mend = f'make it longer, or add {options.spell("occurrence")}="1" for the first or "-1" for the last'
        raise TableError(second, f"{len(lines)} lines have {marker}, this one and line {first} first; {mend}")
    if occurrence is not None and abs(occurrence) > len(lines):
        raise TableError(
            None, f"{options.spell('occurrence')} is {occurrence}, but only {len(lines)} lines have {marker}"
        )
    return lines[0] if occurrence is None else lines[occurrence - (occurrence > 0)]


def _check_ranges_are_no_names(data: bytes, options: TableOptions) -> None:
    """A column of depths may be called `10-20`."""
    head = data[:2000]
    for column in options.columns:
        written = column.encode()
        if written in head and b":" not in written and written in re.split(rb'[\s,;|"]', head):
            mend = f"give its number, or write {':'.join(re.findall('[0-9]+', column))} for the characters"
            raise TableError(None, f"{quoted(column)} is a range of characters, but also a header; {mend}")


class Text:
    """The lines that hold a table, in runs of one shape."""

    def __init__(self, data: bytes, options: TableOptions, bounds: "array[int] | None") -> None:
        self._whole, self.encoding = _decode(data, options.encoding)
        self._start = 0
        self.data = self._whole
        self.commented_marker = False
        if options.marker is not None:
            self._start = _marked_line(self._whole, options)
            self.commented_marker = self._whole[self._start : self._start + 1] in b"#%!/"
            # As a comment, the marker's line can be a header but never a row.
            self.data = b"#" + self._whole[self._start :].removeprefix(b"#").removeprefix(b" ")
        if bounds:
            _check_ranges_are_no_names(self.data, options)
            self.data = slices(self.data, bounds)
        elif _NUMBERED_HEADER.match(self.data):
            self.data = b"#" + self.data
        self.outline, self.starts = outline(self.data)
        if b'"' in self.outline and any(shape.count(b'"') % 2 for shape in self.outline.split(b"\n")):
            self.data = re.sub(_QUOTED, lambda cell: cell[0].replace(b"\n", _FOLDED_BREAK), self.data)
            self.outline, self.starts = outline(self.data)
        if not bounds and _SHAPE_WITH_COMMENT.search(self.outline):
            self.data = _TRAILING_COMMENT.sub(rb"\1", self.data)
            self.outline, self.starts = outline(self.data)
        self._sliced = bool(bounds)
        self.consulted: Consulted = {}

    def agrees_with(self, consulted: Consulted) -> bool:
        """Whether a layout holds that was found in another text with the same outline."""
        return all(self._part(*part) == text for part, text in consulted.items())

    def _part(self, run: int, whole: bool) -> bytes:
        start, end = self.starts[run], self.starts[run + 1]
        if whole:
            return self.data[start:end]
        return re.split(rb"[\s,;|]", self.data[start : min(start + 100, end)].lstrip(), maxsplit=1)[0]

    @cached_property
    def outlined(self) -> list[bytes]:
        """The outline's line for each run."""
        return self.outline.split(b"\n")[:-1]

    def shape(self, run: int) -> bytes:
        return self.outlined[run][2:]

    def weight(self, run: int) -> int:
        """Roughly, a run's number of lines."""
        return weight(self.outlined[run][0])

    def consult(self, run: int) -> list[bytes]:
        """The lines of a run."""
        lines = self.consulted[run, True] = self._part(run, True)
        return lines.removesuffix(b"\n").split(b"\n")

    def first_cell(self, run: int) -> bytes:
        """With any quotes, and only up to a blank."""
        cell = self.consulted[run, False] = self._part(run, False)
        return cell

    def may_have_decimal_commas(self, run: int) -> bool:
        return self.outlined[run][1:2] != b"."

    def length(self, run: int) -> int:
        return self.data.count(b"\n", self.starts[run], self.starts[run + 1] - 1) + 1

    def line(self, run: int) -> int:
        """The number in the file of a run's first line."""
        end = self.starts[run]
        folded = self.data.count(_FOLDED_BREAK, 0, end) if self.data is not self._whole else 0
        return self._whole.count(b"\n", 0, self._start) + self.data.count(b"\n", 0, end) + folded + 1

    def quote(self, run: int) -> str:
        """A run's first line, for a message."""
        lines = self._whole.split(b"\n")[self.line(run) - 1] if self._sliced else self._part(run, True)
        return quoted(lines.partition(b"\n")[0].decode(errors="replace"))


def character_bounds(options: TableOptions) -> "array[int] | None":
    """The columns' character ranges as the kernel takes them, if that is how they are given."""
    spans = [span for column in options.columns if (span := character_range(column))]
    return array("q", [bound for first, last in spans for bound in (first - 1, last)]) if spans else None
