"""Tables of numbers, as MATLAB, ImageJ and spreadsheets save them."""

import csv
import json
import re

import numpy as np

from sktframe._core.typing import Array

MAX_BYTES = 1 << 26
_NUMBER = re.compile(r"[+-]?((\d+[.,]?\d*|[.,]\d+)(e[+-]?\d+)?|nan|inf|infinity)", re.I | re.A)
# Not a spreadsheet's #DIV/0!, #N/A or ####, which must be reported.
_COMMENT = re.compile(r"(?<!#)#(?![A-Z/0¡¿]+[!?]|N/?[ADV]\b|#+(?:[,;\t]|$)).*")
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_REMEDY = "Save it with decimal points, and with tabs or semicolons between the cells."

Row = tuple[int, list[str]]  # A line's number and its cells.


def _decode(data: bytes) -> str:
    # Numbers are ASCII in every code page, so only titles can be misread.
    text = data.decode(json.detect_encoding(data), errors="replace")
    if "\0" in text:
        raise ValueError("It is neither text nor a PNG, TIFF, JPEG or .npy file.")
    return text.translate({0xFEFF: None, 0x1A: None, 0x2212: "-", 0xA0: " "})


def _lines(text: str) -> list[tuple[int, str]]:
    """Return the numbered lines that are neither blank nor comments."""
    if literal := re.fullmatch(r"\s*(\w+\s*=\s*)?\[([^][]*)\]\s*;?\s*", text):
        text = literal[2].replace(";", "\n")
    lines = [(number, _COMMENT.sub("", line)) for number, line in enumerate(text.splitlines(), 1)]
    return [(n, line) for n, line in lines if re.search(r"\w", line) and line.lstrip()[0] != "%"]


def _separator(lines: list[str]) -> str | None:
    """Return what parts the cells of numeric lines, or None for spaces."""
    text = "\n".join(re.sub(r'"[^"]*"', "0", line).strip() for line in lines)
    for mark in ";|\t":
        if mark in text:
            return mark
    has_spaces = re.search(r"[\d.] +[\d.+-]", text)
    return "," if "," in text and not has_spaces else None


def _cells(line: str, separator: str | None) -> list[str]:
    if separator is None:
        return [cell.strip('"') for cell in line.split()]
    cells = [
        c.strip() for c in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    ]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _is_numeric(line: str) -> bool:
    words = re.findall(r'[^\s,;|"]+', line)
    return sum(bool(_NUMBER.fullmatch(word)) for word in words) > len(words) / 2


def _counts_up(cells: list[str]) -> bool:
    return any(cells == [str(n) for n in range(first, first + len(cells))] for first in (0, 1))


def _without_labels(title: list[str], rows: list[Row]) -> list[Row]:
    """Drop the numbering of rows and columns that ImageJ and pandas add."""
    (line, first), rest = rows[0], rows[1:]
    if rest and not first[0] and _counts_up(first[1:]) and rest[0][1][0]:
        title, rows = first, rest
    elif len(first) > 2 and _counts_up(first) and any(not c.isdigit() for _, r in rest for c in r):
        raise ValueError(
            f"It is ambiguous: line {line} may number the columns or hold values. Delete it, or "
            "write its values with decimal points."
        )
    is_numbered = title[:1] == [""] and _counts_up([cells[0] for _, cells in rows])
    while is_numbered or not any(cells[0] for _, cells in rows):
        rows, is_numbered = [(n, cells[1:] or ["?"]) for n, cells in rows], False
    return rows


def _refuse_ambiguous(rows: list[Row], separator: str | None) -> None:
    cells = [(line, cell) for line, row in rows for cell in row]
    marked = [(line, cell) for line, cell in cells if re.search("[.,]", cell)]
    if separator == "," and not marked:
        padded = [(line, cell) for line, cell in cells if re.match(r"0\d", cell)]
        is_paired = all(len(r) % 2 == 0 and set(r[::2]) <= {"0", "-0"} for _, r in rows)
        if padded or is_paired or len({len(row) for _, row in rows}) > 1:
            raise ValueError(
                f"It is ambiguous: the commas on line {(padded or rows)[0][0]} may part cells or "
                f"mark decimals. {_REMEDY}"
            )
    commas = [(line, cell) for line, cell in marked if "," in cell]
    if commas and len(commas) < len(marked):
        raise ValueError(
            f"It is ambiguous: {commas[0][1]!r} on line {commas[0][0]} has a comma, while other "
            f"numbers have points. {_REMEDY}"
        )
    has_counts = any(cell.isdigit() and int(cell[:9]) > 9 for _, cell in cells)
    if marked and has_counts and all(_THOUSANDS.fullmatch(cell) for _, cell in marked):
        raise ValueError(
            f"It is ambiguous: {marked[0][1]!r} on line {marked[0][0]} may have a decimal mark or "
            "a thousands separator. Save it without separators, or with more decimals."
        )


def parse_table(data: bytes) -> Array:
    """Return the numbers in a text file as a 2-D array, or raise a ValueError that says why not."""
    lines = _lines(_decode(data))
    start = next((i for i, (_, line) in enumerate(lines) if _is_numeric(line)), None)
    if start is None:
        raise ValueError("It holds no table of numbers.")
    separator = _separator([line for _, line in lines[start:]])
    try:
        rows = [(n, _cells(line, separator) or [""]) for n, line in lines[start:]]
        title = _cells(lines[start - 1][1], separator) if start else []
    except csv.Error as error:
        raise ValueError(f"It is no table of numbers: {error}.") from error
    if len(title) == len(rows[0][1]) > 1 and any(map(_NUMBER.fullmatch, title)):
        rows.insert(0, (lines[start - 1][0], title))  # A row with typing errors is no title.
    rows = _without_labels(title, rows)
    for line, cells in rows:
        for cell in cells:
            if not _NUMBER.fullmatch(cell):
                found = f"{cell[:20]!r}, which is not a number" if cell else "an empty cell"
                raise ValueError(f"Line {line} has {found}: correct it.")
    _refuse_ambiguous(rows, separator)
    for line, cells in rows:
        if len(cells) != len(rows[0][1]):
            raise ValueError(
                f"Line {line} has {len(cells)} numbers, but line {rows[0][0]} has "
                f"{len(rows[0][1])}: all rows must be equally long."
            )
    return np.array([[float(cell.replace(",", ".")) for cell in cells] for _, cells in rows])
