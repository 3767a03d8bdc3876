"""Text files as rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from itertools import islice
from pathlib import Path

from .._host.cautions import warn
from .cells import to_text

Grid = list[list[str]]

MAX_BYTES = 100_000_000
HEADER_ROWS = 100
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def read_bytes(path: Path) -> bytes:
    """The content of a file within the size limit."""
    if path.exists() and not path.is_file():
        raise ValueError("This is not a file. Give a CSV, TSV, xlsx or xls file.")
    check_size(path.stat().st_size, MAX_BYTES, "The file")
    return path.read_bytes()


def check_size(size: int, limit: int, what: str) -> None:
    """Refuse `what` if its size in bytes is over the limit."""
    if size > limit:
        raise ValueError(
            f"{what} takes {size / 1e6:.1f} MB, over the limit of {limit / 1e6:.0f} MB."
            " Save the rows that you need in a smaller file."
        )


def decode(content: bytes, encoding: str | None) -> str:
    """The text of a file, by the given encoding, its byte-order mark or a guess."""
    if content.startswith((b"\x1f\x8b", b"%PDF", b"<stata_dta>", b"$FL2", b"PAR1")):
        raise ValueError("This is a compressed or binary file. Save the table as CSV.")
    marked = (name for mark, name in _MARKS.items() if content.startswith(mark))
    encoding = encoding or next(marked, None) or _guess_encoding(content)
    try:
        return content.decode(encoding).lstrip("\ufeff").rstrip("\x1a\0")
    except (LookupError, UnicodeError) as error:
        raise ValueError(
            f"Cannot read the text as {encoding} ({error}). "
            "Pass its encoding, as in encoding='cp1252'."
        ) from None


def _guess_encoding(content: bytes) -> str:
    start = content[:400]
    if start.count(0) > len(start) / 4:
        return "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16be"
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        from charset_normalizer import from_bytes

        # A few accents are too little for a detector. Inside a word, these bytes are
        # letters on a Mac and symbols on Windows, the likelier source otherwise.
        if re.search(rb"[A-Za-z][\x87-\x89\x8d\x8f\x90\x99][a-z]", content):
            return "mac-roman"
        if not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", content):
            # Valid UTF-8 letters as well suggest text pasted from two sources.
            mixed = not content.decode("utf-8", "ignore").isascii()
            return _doubtful("cp1252") if mixed else "cp1252"
        if best := from_bytes(content).best():
            return _doubtful(best.encoding)
    return "utf-8"


def _doubtful(encoding: str) -> str:
    warn(
        f"The text is not valid UTF-8, and {encoding} is a guess, so names may be "
        "garbled. Pass encoding=, or save the file as UTF-8."
    )
    return encoding


def split(text: str, separator: str | None, score: Callable[[Grid], tuple]) -> Grid:
    """The cells of a text, by the separator whose first rows score best."""
    if re.match(r"(?i)\s*<(!doctype|\?xml|html|table)", text):
        raise ValueError(
            "This is a web page or XML, whatever its name. If a spreadsheet opens it, "
            "save it from there as xlsx or CSV."
        )
    if declared := re.match(r'"?sep=(.)"?[\r\n]', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    if separator is None:
        start = text[:1_000_000]
        scores = {
            mark: score(list(islice(_rows(start, mark, strict=False), HEADER_ROWS)))
            for mark in ",;\t|"
        }
        separator = max(scores, key=lambda mark: scores[mark])
    return list(_rows(text, separator, strict=True))


def _rows(text: str, separator: str, *, strict: bool) -> Iterator[list[str]]:
    lines = io.StringIO(text, newline=None)
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    done = 0
    try:
        for row in rows:
            done += 1
            yield [to_text(cell) for cell in row]
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"Cannot split row {done + 1} ({error}). Check its quotation marks."
            ) from None
