"""Text files as rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from pathlib import Path

from .._host.cautions import warn
from .archives import opened
from .cells import to_text

Grid = list[list[str]]

MAX_BYTES = 100_000_000
MAX_NARROWED_BYTES = 1_000_000_000
"""The limit on a text of which only one place's rows are kept."""
HEADER_ROWS = 100
_BLOCK, _MOST_SAMPLED = 2**20, 8
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}


def check_size(size: int, limit: int, what: str) -> None:
    """Refuse `what` if its size in bytes is over the limit."""
    if size > limit:
        raise ValueError(
            f"{what} takes {size / 1e6:.1f} MB, over the limit of {limit / 1e6:.0f} MB."
            " Save the rows that you need in a smaller file."
        )


def _sample(path: Path, limit: int) -> bytes:
    """The start of a text, and its first other parts that are not ASCII.

    This passes over the whole, to refuse one that is too large before it is parsed.
    """
    blocks, size, longest = [], 0, 0
    with opened(path) as file:
        while block := file.read(_BLOCK):
            if (size := size + len(block)) > limit:
                raise ValueError(
                    f"Unpacked, the file is over the limit of {limit / 1e6:,.0f} MB. "
                    "Save the rows that you need in a smaller file."
                )
            longest = 0 if b"\n" in block or b"\r" in block else longest + len(block)
            if longest > 2 * _BLOCK:
                raise ValueError("A row is millions of characters long. Is it a table?")
            if not blocks or (len(blocks) < _MOST_SAMPLED and not block.isascii()):
                blocks.append(block)
    sample = b"".join(blocks)
    # The last block may end within a letter.
    return sample if size <= _BLOCK else sample[: sample.rfind(b"\n") + 1] or sample


def _encoding_of(sample: bytes) -> str:
    """By the byte-order mark, or a guess."""
    marked = (name for mark, name in _MARKS.items() if sample.startswith(mark))
    return next(marked, None) or _guess_encoding(sample)


def _lines(path: Path, encoding: str) -> Iterator[str]:
    try:
        with opened(path) as file, io.TextIOWrapper(file, encoding) as text:
            for line in text:
                yield line.lstrip("\ufeff").rstrip("\x1a\0")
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


def read_text(
    path: Path,
    encoding: str | None,
    separator: str | None,
    score: Callable[[Grid], tuple],
    narrowed: Callable[[Iterator[list[str]]], Grid] | None = None,
) -> Grid:
    """The cells of a text, by the separator whose first rows score best.

    `narrowed` takes the rows as they are read, and empties those that are not wanted.
    """
    limit = MAX_NARROWED_BYTES if narrowed else MAX_BYTES
    check_size(path.stat().st_size, limit, "The file")
    sample = _sample(path, limit)
    if sample.startswith((b"%PDF", b"<stata_dta>", b"$FL2", b"PAR1", b"PK\x03\x04")):
        raise ValueError("This is a binary file. Save the table as CSV.")
    lines = _lines(path, encoding or _encoding_of(sample))
    start = list(islice(lines, 10 * HEADER_ROWS))
    if re.match(r"(?i)\s*<(!doctype|\?xml|html|table)", "".join(start[:HEADER_ROWS])):
        raise ValueError(
            "This is a web page or XML, whatever its name. If a spreadsheet opens it, "
            "save it from there as xlsx or CSV."
        )
    if start and (declared := re.fullmatch(r'"?sep=(.)"?\n', start[0])):
        separator, start[0] = separator or declared[1], "\n"

    def score_of(mark: str) -> tuple:
        return score(_as_text(islice(_rows(start, mark, strict=False), HEADER_ROWS)))

    separator = separator or max(",;\t|", key=score_of)
    rows = _rows(chain(start, lines), separator, strict=True)
    return _as_text(narrowed(rows) if narrowed else rows)


def _as_text(rows: Iterable[list[str]]) -> Grid:
    return [row and [to_text(cell) for cell in row] for row in rows]


def _rows(lines: Iterable[str], separator: str, *, strict: bool) -> Iterator[list[str]]:
    rows = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
    done = 0
    try:
        for row in rows:
            done += 1
            yield row
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"Cannot split row {done + 1} ({error}). Check its quotation marks."
            ) from None
