"""A table of numbers under a header, from a CSV file as spreadsheets and people save it."""

import csv
import io
import math
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from gekp_fenicsx.errors import InputError
from gekp_fenicsx.io.formats.text import decode, read_text

if TYPE_CHECKING:
    from _csv import Reader

MOST_BYTES, MOST_ROWS = 10_000_000, 10_000
_SEPARATORS = ",;\t|"
#: What stands for an empty cell
_NOTHING = {"", "-", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
_WORKBOOKS = {b"PK\x03\x04": "an Excel or OpenDocument", b"\xd0\xcf\x11\xe0": "an old Excel"}
#: A line that starts with a hash, unless that is a spreadsheet's error such as #DIV/0! or ####
_COMMENT = re.compile(r"\s*#(?![^\sa-z,;]{2,12}[!?]|N/?[AVD]\b|#+[,;\t|])")
_UNIT = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]]|/\s*(\S+))$")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
#: A number in which the mark could be that of thousands
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Sheet:
    """What a file holds.

    Attributes:
        rows: By the line's number, the numbers of the known columns; an empty cell is left out.
        units: What the header gives in brackets, by column.
        others: The names of the other columns.
        labels: For each of the rows, its cells in the other columns, named or not, in their order.
    """

    rows: dict[int, dict[str, float]]
    units: dict[str, str]
    others: list[str]
    labels: dict[int, list[str]]


def column_name(text: str) -> tuple[str, str]:
    """A header's cell as a keyword, and its unit."""
    match = _UNIT.match(text := text.strip().strip("\ufeff\u200b#'").strip()[:200])
    name, unit = (match[1], match[2] or match[3] or "") if match else (text, "")
    return re.sub(r"[\s_-]+", "_", name.lower()).strip("_"), unit


def read_sheet(path: Path, columns: Collection[str], marks: Collection[str]) -> Sheet:
    """Read some columns; the header is the first line that has one of the ``marks``.

    Raises:
        InputError: With the line and the cause.
    """
    if not path.is_file():
        raise InputError("there is no such file")
    if path.stat().st_size > MOST_BYTES:
        raise InputError(f"it is larger than {MOST_BYTES // 10**6} MB; keep only the measurements")
    data = read_text(path)
    if kind := _WORKBOOKS.get(data[:4]):
        raise InputError(f"it is {kind} workbook; save the sheet as CSV")
    lines = decode(data).split("\n")
    first, separator = _find_header(lines, marks)
    (_, header), *records = _records(lines, first, separator)
    names = [column_name(cell) for cell in header]
    places = {name: k for k, (name, _) in enumerate(names) if name in columns}
    for name in places:
        if sum(name == other for other, _ in names) > 1:
            raise InputError(f"line {first + 1}: there are two columns {name!r}")
    texts: dict[int, dict[str, str]] = {}
    labels: dict[int, list[str]] = {}
    for line, cells in records:
        if [column_name(cell) for cell in cells] == names:
            continue
        if any(cells[len(header) :]) or any(
            c and _NUMBER.fullmatch(c) and not n
            for c, (n, _) in zip(cells[1:], names[1:], strict=False)
        ):
            raise InputError(
                f"line {line} has more cells than the header has names; with decimal commas, "
                "separate the cells by semicolons"
            )
        row = {name: cells[k] for name, k in places.items() if k < len(cells)}
        if row := {name: text for name, text in row.items() if text.lower() not in _NOTHING}:
            texts[line] = row
            labels[line] = [cell for k, cell in enumerate(cells) if k not in places.values()]
    units = {name: unit for name, unit in names if unit and name in places}
    others = [name for name, _ in names if name and name not in places]
    return Sheet(_as_numbers(texts, separator), units, others, labels)


def _split(lines: list[str], separator: str) -> "Reader":
    if separator == " ":
        lines = [" ".join(line.split()) for line in lines]
    return csv.reader(
        io.StringIO("\n".join(lines)),
        delimiter=separator,
        skipinitialspace=separator != " ",
        strict=False,
    )


def _find_header(lines: list[str], marks: Collection[str]) -> tuple[int, str]:
    """Return the header's place, below any title, and the separator that finds most cells in it."""
    for place, line in enumerate(lines[:200]):
        for group in (_SEPARATORS, " "):
            splits = {each: next(_split([line[:10_000]], each), []) for each in group}
            found = [
                s for s, cells in splits.items() if any(column_name(c)[0] in marks for c in cells)
            ]
            # The words of a title are no header, unless numbers follow them.
            below = next(
                (text for text in lines[place + 1 : place + 9] if text.strip()), ""
            ).split()
            if group == " " and not (
                below and len(below) == len(splits[" "]) and _NUMBER.fullmatch(below[0])
            ):
                continue
            if found:
                best = max(found, key=lambda each: len(splits[each]))
                return place, best if len(splits[best]) > 1 else ";"
    raise InputError(f"no line is a header with a column {' or '.join(map(repr, marks))}")


def _records(lines: list[str], first: int, separator: str) -> list[tuple[int, list[str]]]:
    """The cells of each line from the header on, with its number; but for blanks and comments."""
    body = [lines[first], *("" if _COMMENT.match(text) else text for text in lines[first + 1 :])]
    reader, records = _split(body, separator), []
    try:
        for cells in reader:
            if any(cells := [cell.strip() for cell in cells]):
                records.append((first + reader.line_num, cells))
            if len(records) > MOST_ROWS + 1:
                raise InputError(f"it has more than {MOST_ROWS:,} rows; average or thin them")
    except csv.Error as error:
        raise InputError(f"line {first + reader.line_num}: {error}; check its quotes") from None
    if sum(text.count('"') for text in body) % 2 and "\n" in "".join(records[-1][1]):
        raise InputError(
            f"a quote is not closed, after line {records[-2][0] if records[1:] else first}"
        )
    return records


def _as_numbers(texts: dict[int, dict[str, str]], separator: str) -> dict[int, dict[str, float]]:
    """The decimal mark must be the same throughout, and be told from that of thousands."""
    cells = [
        (line, name, _plain(text)) for line, row in texts.items() for name, text in row.items()
    ]
    for line, name, text in cells:
        if not _NUMBER.fullmatch(text) or not math.isfinite(float(text.replace(",", "."))):
            raise InputError(
                f"line {line}: the {name} {texts[line][name][:40]!r} is not a number; write it as "
                "in 0.3 or 169e9, with no unit and no thousands separator"
            )
    sure = {
        mark
        for _, _, text in cells
        for mark in ".,"
        if mark in text and not _GROUPED.fullmatch(text)
    }
    # Spreadsheets separate cells by semicolons where they write decimal commas.
    mark = min(sure) if len(sure) == 1 else "," if separator == ";" and not sure else "."
    for line, name, text in cells:
        if {".": ",", ",": "."}[mark] in text:
            raise InputError(
                f"line {line}: in the {name} {text[:40]!r}, the mark could be that of decimals or "
                "of thousands; use one decimal mark throughout, and no thousands separator"
            )
    rows: dict[int, dict[str, float]] = {line: {} for line in texts}
    for line, name, text in cells:
        rows[line][name] = float(text.replace(",", "."))
    return rows


def _plain(text: str) -> str:
    """Without the guards that keep a number as text, and with a plain minus."""
    return re.sub(r'^=?"(.*)"$|^\'', r"\1", text).replace("−", "-").replace("–", "-")
