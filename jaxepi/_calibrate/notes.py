"""A fit's warnings: sentences for people, each with a code for the program."""

import enum
from collections.abc import Iterable
from typing import Self


class Code(enum.StrEnum):
    """What a note is about. Saved fits hold these names."""

    FAILED = enum.auto()
    NOT_CONVERGED = enum.auto()
    NOT_IDENTIFIABLE = enum.auto()
    LITTLE_INFORMATION = enum.auto()
    ON_BOUND = enum.auto()
    RIVAL_OPTIMUM = enum.auto()
    ASSUMED_ERROR = enum.auto()
    CORRELATED = enum.auto()
    SMOOTHED = enum.auto()
    TOO_NARROW = enum.auto()
    """Any other sign that the intervals are."""
    OTHER = enum.auto()


DOUBTING_INTERVALS = Code.CORRELATED, Code.SMOOTHED, Code.TOO_NARROW


class Note(str):
    """A sentence with a `code`."""

    code: Code

    def __new__(cls, text: str, code: Code = Code.OTHER) -> Self:
        note = super().__new__(cls, text)
        note.code = code
        return note


def code_of(note: str) -> Code:
    """A user may have put plain text among a fit's notes."""
    return note.code if isinstance(note, Note) else Code.OTHER


def having(notes: Iterable[str], *codes: Code) -> list[str]:
    """Those with one of these codes."""
    return [note for note in notes if code_of(note) in codes]
