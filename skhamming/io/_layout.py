"""Find the table in a text file: its separator, its header and the lines that hold data."""

import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterable
from itertools import islice
from pathlib import Path

import numpy as np

from skhamming._warn import warn
from skhamming.io._sheet import Sheet

# From the file's first rows: the column names, and the number of the first row of data.
HeaderFinder = Callable[[list[list[str]]], tuple[list[str], int]]

MAX_COLUMNS = 10_000

_HEAD_LINES = 500
_HEAD_BYTES = 4 * 1024**2
_SEPARATORS = "\t;|, "  # on a tie the earlier wins: commas and spaces also occur inside cells
_UNQUOTED_SEPARATOR = "\x1f"  # a control character, so that no cell holds it
_MARKUP = re.compile(
    rb'(?i)\s*+(?:(?P<JSON>[\[\s]*\{\s*"[^"\n]*"\s*:)'
    rb"|(?P<HTML><!doctype html|<html)|(?P<XML><\?xml))"
)
_TOTALS = re.compile(r"(?i)(grand )?(totals?|sum|summe|gesamt|totaal|totale|average|mean):?")


def name_key(name: str) -> str:
    """Reduce a column's name to what its spellings have in common."""
    return re.sub(r"[\W_]+", "", name.casefold())


def name_words(name: str) -> list[str]:
    """Split a column's name into lower-case words."""
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name).casefold())


def parse_sheet(data: bytes, path: Path, find_header: HeaderFinder) -> Sheet:
    """Return the table in the text, without titles, comments, empty rows and totals."""
    if markup := _MARKUP.match(data):
        raise ValueError(f"{path} holds {markup.lastgroup}, not a table. Export the data as CSV.")
    failures = []
    for written_separator in _likely_separators(_head(data)):
        try:
            text, separator, lines = _plain_cells(data, written_separator)
            names, first = find_header(_first_rows(text, separator))
            break
        except ValueError as error:
            failures.append(error)
    else:
        raise ValueError(f"{path} {failures[0]}")
    while names and not names[-1]:
        names = names[:-1]
    body, kept, widths = _data_rows(text, separator, first, path)
    sheet = Sheet(
        path=path,
        names=names,
        body=body,
        separator=separator,
        written_separator=written_separator,
        lines=kept + 1 if lines is None else lines[kept],
        widths=widths,
        ends_in_line_end=data.endswith(b"\n"),
    )
    _check_widths(sheet)
    return sheet


def _head(data: bytes) -> list[str]:
    return data[:_HEAD_BYTES].decode(errors="ignore").split("\n", _HEAD_LINES)[:_HEAD_LINES]


def _first_rows(data: bytes, separator: str) -> list[list[str]]:
    rows = [line.split(separator, MAX_COLUMNS) for line in _head(data)]
    if max(map(len, rows)) > MAX_COLUMNS:
        raise ValueError(f"has more than the limit of {MAX_COLUMNS:,} columns.")
    return [[cell.strip() for cell in row] for row in rows]


def _likely_separators(head: list[str]) -> list[str]:
    """Rank separators by how many lines they split into the same number of cells."""
    lines = [line for line in head if line.strip() and not line.startswith(("#", "```"))]
    lines = [re.sub(r'"[^"]*"', "x", line) for line in lines]
    if lines and re.fullmatch(r"\d{9,}(\.\d+)?( +-?[\d.,]+)+ *", lines[len(lines) // 2]):
        return [" "]  # a Unix time and readings, perhaps with decimal commas

    def agreement(separator: str) -> float:
        counts = Counter(line.count(separator) for line in lines if separator in line)
        if not counts:
            return 0
        # Ragged rows count for something; spaces win only where nothing else comes close.
        return (max(counts.values()) + counts.total()) * (0.4 if separator == " " else 1)

    best, *others = sorted(_SEPARATORS, key=agreement, reverse=True)
    return [best, *(other for other in others if agreement(other) > 0.3 * agreement(best))]


def _plain_cells(data: bytes, separator: str) -> tuple[bytes, str, np.ndarray | None]:
    """Return text that splits without regard to quotes, its separator and its rows' lines."""
    if separator == " ":
        data = _squeeze_spaces(data)
    if b'"' not in data:
        return data, separator, None
    data, lines = _unquote(data, separator)
    return data, _UNQUOTED_SEPARATOR, lines


def _squeeze_spaces(data: bytes) -> bytes:
    if data.startswith(b" ") or any(run in data for run in (b"  ", b"\t", b" \n", b"\n ")):
        data = re.sub(rb"[ \t]+", b" ", data).replace(b" \n", b"\n").replace(b"\n ", b"\n")
    return data.strip(b" ")


def _unquote(data: bytes, separator: str) -> tuple[bytes, np.ndarray]:
    """Rewrite quoted text with one row to a line, and return each row's line in the file."""
    text = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
    uncommented = (line.replace('"', "") if line.startswith("#") else line for line in text)
    reader = csv.reader(uncommented, delimiter=separator, skipinitialspace=True)
    output, ends = io.BytesIO(), [0]
    try:
        for row in reader:
            joined = _UNQUOTED_SEPARATOR.join(row)
            if "\n" in joined and any(separator in cell.partition("\n")[2] for cell in row):
                raise csv.Error("a quote is never closed")
            output.write(joined.replace("\n", " ").encode() + b"\n")
            ends.append(reader.line_num)
    except csv.Error as error:
        raise ValueError(f"is broken at line {ends[-1] + 1}: {error}. Mend the quotes.") from None
    return output.getvalue(), np.array(ends[:-1]) + 1


def _data_rows(
    data: bytes, separator: str, first: int, path: Path
) -> tuple[bytes, np.ndarray, np.ndarray]:
    """Return the rows of data, each one's position among all rows, and its count of cells."""
    data = b"".join([b"\n", data, b"" if data.endswith(b"\n") else b"\n"])
    buffer = np.frombuffer(data, dtype=np.uint8)
    breaks = np.flatnonzero(buffer == ord("\n"))  # row i lies between breaks i and i + 1
    keep = np.arange(len(breaks) - 1) >= first
    mark = re.escape(separator.encode())
    # Neither a spreadsheet's "#N/A" nor a name such as "#1" starts a comment.
    skipped = rb"\n(?:[ \t%b]*|```.*|#(?![A-Z/]{3}|\d{1,7}%b).*" % (mark, mark)
    if 0 < first < len(breaks):  # files joined end to end repeat their header
        skipped += b"|" + re.escape(data[breaks[first - 1] + 1 : breaks[first]][:_HEAD_BYTES])
    starts = (match.start() for match in re.finditer(skipped + rb")(?=\n)", data))
    keep[np.searchsorted(breaks, np.fromiter(starts, dtype=np.intp))] = False
    if keep.any():
        last = np.flatnonzero(keep)[-1]
        cells = data[breaks[last] + 1 : breaks[last + 1]].decode().split(separator)
        if any(_TOTALS.fullmatch(cell.strip()) for cell in islice(filter(None, cells), 1)):
            warn(f"{path}: left out the last row, which holds totals.")
            keep[last] = False
    if not keep.any():
        raise ValueError(f"{path} has a header but no rows of data. Export it again.")
    widths = np.diff(np.searchsorted(np.flatnonzero(buffer == ord(separator)), breaks)) + 1
    comments = np.flatnonzero(~keep & (buffer[breaks[:-1] + 1] == ord("#")))
    comments = comments[(comments >= first) & (widths[comments] == widths[keep.argmax()])]
    _warn_of_rows((data[breaks[row] + 1 : breaks[row + 1]] for row in comments), separator, path)
    edges = np.flatnonzero(np.diff(keep, prepend=False, append=False)).reshape(-1, 2)
    body = b"".join(data[start:stop] for start, stop in breaks[edges] + 1)
    return body, np.flatnonzero(keep), widths[keep]


def _warn_of_rows(comments: Iterable[bytes], separator: str, path: Path) -> None:
    """A comment that is laid out as a row may be one, with a name that starts with "#"."""
    for comment in comments:
        name, *cells = comment.decode().split(separator)
        if any(re.fullmatch(r"[-+\d.,]+", cell.strip()) for cell in cells):
            warn(
                f"{path}: left out the rows that start with '#', such as {name[:40]!r}, as "
                "comments. If they are data, remove the '#'."
            )
            return


def _check_widths(sheet: Sheet) -> None:
    n_columns, widths = len(sheet.names), sheet.widths
    if widths[-1] < widths[:-1].min(initial=n_columns):
        raise sheet.error(
            -1,
            f"the last row has {widths[-1]} of {n_columns} cells, so the file is truncated. "
            "Export it again, or delete that line.",
        )
    if widths.max() <= n_columns:
        return
    separator = sheet.separator.encode()
    for row, line in enumerate(io.BytesIO(sheet.body)):
        if line.rstrip(separator + b" \n").count(separator) >= n_columns:
            raise sheet.error(
                row,
                f"the row has {widths[row]} cells and the header {n_columns}. Put quotes "
                f"around cells that hold the separator {sheet.written_separator!r}.",
            )
