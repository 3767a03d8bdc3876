"""A file's bytes as a stream, unpacked if it is a `.gz` or a `.zip`."""

import contextlib
import gzip
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import IO

_GZIP = b"\x1f\x8b"
_TEXTS = ".csv", ".tsv", ".txt"


def _tables_in(archive: zipfile.ZipFile) -> list[str]:
    """Its CSV files, or else its other texts. A Mac adds hidden copies of each."""
    paths = (PurePosixPath(name) for name in archive.namelist())
    shown = [x for x in paths if not x.name.startswith(".")]
    by_kind = ([str(x) for x in shown if x.suffix.lower() == kind] for kind in _TEXTS)
    return next(filter(None, by_kind), [])


def is_zipped_text(path: Path) -> bool:
    """Whether it is a `.zip` of text files. A workbook is a zip archive too."""
    if path.suffix.lower() != ".zip" or not zipfile.is_zipfile(path):
        return False
    with _unpacking(), zipfile.ZipFile(path) as archive:
        return bool(_tables_in(archive))


def _member(archive: zipfile.ZipFile, path: Path) -> str:
    """The only table, or the one that is named as the archive is."""
    names = _tables_in(archive)
    alike = [x for x in names if path.stem in (Path(x).stem, Path(x).name)]
    if len(alike or names) > 1:
        raise ValueError(
            f"The archive holds {len(names)} tables, such as {names[0]!r} and "
            f"{names[1]!r}. Unpack it, and give one."
        )
    return (alike or names)[0]


@contextlib.contextmanager
def _unpacking() -> Iterator[None]:
    try:
        yield
    # `zipfile` raises a RuntimeError for a password, or for a method that it lacks.
    except (
        gzip.BadGzipFile,
        zipfile.BadZipFile,
        zlib.error,
        EOFError,
        RuntimeError,
    ) as error:
        raise ValueError(
            f"Cannot unpack this compressed file ({error}). Download it again, or "
            "unpack it yourself."
        ) from None


@contextlib.contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The bytes of a text file, or of the one that it holds."""
    with _unpacking(), path.open("rb") as file:
        if file.peek(2).startswith(_GZIP):
            with gzip.open(file) as unpacked:
                yield unpacked  # pyright: ignore[reportReturnType]
        elif is_zipped_text(path):
            archive = zipfile.ZipFile(file)
            with archive, archive.open(_member(archive, path)) as unpacked:
                yield unpacked
        else:
            yield file
