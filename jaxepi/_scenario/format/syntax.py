"""Parsing TOML, with errors that show the line and how to mend it.

A mended line is offered only if the parser gets past it.
"""

import json
import math
import re
import tomllib
import unicodedata
from collections.abc import Callable
from typing import Any

from .tables import Table

_TEXT = r""""(?:[^"\\]|\\.)*"|'[^']*'|#.*"""
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_DOUBLE, _SINGLE = "\u201c\u201d\u201e\xab\xbb", "\u2018\u2019\u201a"
_END = r"(?=\s*(?:[,\]}#]|$))"
_MOST_SHOWN, _DEEPEST = 200, 32
_TOO_DEEP = f"The scenario's lists or tables nest too deeply; the limit is {_DEEPEST}."
_ADVICE = {
    "Cannot overwrite": "That key already has a value. Keep one of the two.",
    "Duplicate": "That key already has a value. Keep one of the two.",
    "Cannot declare": "That table is already defined. Put its keys in one place.",
    "Unclosed array": "A comma or a ] is missing, here or on an earlier line.",
    "Unclosed inline": "A table in { } needs commas, and must end on the same line.",
    "Illegal character '\\n'": "A closing quote is missing.",
    "Unterminated": "A closing quote is missing.",
}
Mend = Callable[[str], str]


def _outside_text(pattern: str, new: Callable[[re.Match[str]], str]) -> Mend:
    """A substitution that leaves strings and comments alone."""
    either = re.compile(f"(?P<found>{pattern})|{_TEXT}")
    return lambda line: either.sub(lambda x: new(x) if x["found"] else x[0], line)


def _value(pattern: str, new: Callable[[str], str]) -> Mend:
    """A substitution for whole values without quotes, alone or in a list or a table."""
    return _outside_text(
        rf"(?P<lead>(?:^|(?<=[=\[,]))\s*)(?P<value>{pattern}){_END}",
        lambda x: x["lead"] + new(x["value"]),
    )


def _alone(pattern: str, new: Callable[[str], str]) -> Mend:
    """The same for a value straight after `=`, where a comma cannot part a list."""
    return _outside_text(
        rf"(?P<lead>=\s*)(?P<value>{pattern}){_END}",
        lambda x: x["lead"] + new(x["value"]),
    )


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)


def _plain_space(match: re.Match[str]) -> str:
    category = unicodedata.category(match[0])
    return " " if category[0] == "Z" else "" if category == "Cf" else match[0]


def _worked_out(text: str) -> str:
    a, sign, b = re.split(r"([*/])", text.replace("%", "/100"))
    if sign == "/" and not float(b):
        return text
    return f"{float(a) / float(b) if sign == '/' else float(a) * float(b):.12g}"


def _word(text: str) -> str:
    try:
        tomllib.loads(f"x = {text}")
    except tomllib.TOMLDecodeError:
        return _quoted(text.replace("\\", "/"))
    return text


def _slashes(line: str) -> str:
    if not re.search(r'(?<!\\)(?:\\\\)*\\(?![btnfr\\]|"\s*[^\s#,}])', line):
        return line
    return re.sub(r'"[^"]*"', lambda x: re.sub(r"(?<!\")\\+|\\", "/", x[0]), line)


def _spaced_name(line: str) -> str:
    if header := re.fullmatch(r"(\s*\[+[\w.-]+\.)([\w-]+(?: [\w-]+)+)(\].*)", line):
        return header[1] + _quoted(header[2]) + header[3]
    name = r"(?<![\w-])[\w-]+(?: [\w-]+)+(?=\s*=)"
    return _outside_text(name, lambda x: _quoted(x[0]))(line)


def _words(line: str) -> str:
    if re.match(r"\s*\[[^,=]*$", line):  # A table's header.
        return line
    word = r"""(?:[^\W\d]|\.*/|~)(?:[^=,\[\]{}#"']*[^=,\[\]{}#"'\s])?"""
    return _value(word, _word)(line)


_MENDS: list[tuple[str, Mend]] = [
    (
        "It has a no-break space or another invisible character: type it afresh.",
        _outside_text(r"[^\x00-\x7f]", _plain_space),
    ),
    (
        "Quotes must be straight, not typographic.",
        _outside_text(
            f'[{_DOUBLE}][^"{_DOUBLE}]*["{_DOUBLE}]'
            f'|"[^"{_DOUBLE}]*[{_DOUBLE}]{_END}'
            f"|[{_SINGLE}].*?['{_SINGLE}]{_END}",
            lambda x: f'"{x[0][1:-1]}"',
        ),
    ),
    ("A minus sign must be a hyphen.", _outside_text("[\u2212\u2013]", lambda _: "-")),
    (
        "A key and its value are joined by =.",
        lambda line: re.sub(r"^(\s*[\w.-]+)\s*(?::|<-|==)\s*", r"\1 = ", line),
    ),
    ("In double quotes, a backslash starts an escape.", _slashes),
    (
        "TOML does no arithmetic.",
        _value(rf"-?{_NUMBER}\s*(?:[*/]\s*{_NUMBER}|%)", _worked_out),
    ),
    (
        "A number has no commas: leave out those of thousands, and mark decimals with "
        "a point.",
        _alone(r"-?[1-9]\d{0,2}(?:,\d{3})+", lambda x: x.replace(",", "")),
    ),
    (
        "Decimals need a point, not a comma.",
        _alone(r"-?\d+,\d+(?:[eE][-+]?\d+)?", lambda x: x.replace(",", ".")),
    ),
    (
        "A decimal point needs a digit on each side.",
        _value(r"-?(?:\.\d+(?:[eE][-+]?\d+)?|\d+\.)", lambda x: repr(float(x))),
    ),
    ("true and false are in lower case.", _value("(?i:true|false)", str.lower)),
    ("A name with a space needs quotes.", _spaced_name),
    ("Text needs quotes.", _words),
]


def _line_of(error: tomllib.TOMLDecodeError) -> int | None:
    match = re.search(r"\(at line (\d+), column \d+\)$", str(error))
    return int(match[1]) if match else None


def _parsed_until(lines: list[str]) -> float:
    """The number of the first line that fails."""
    try:
        tomllib.loads("\n".join(lines))
    except tomllib.TOMLDecodeError as error:
        return _line_of(error) or 0
    return math.inf


def _shown(line: str) -> str:
    line = line.strip(" \t").replace("\t", " ")
    line = "".join(c if c.isprintable() else f"<U+{ord(c):04X}>" for c in line)
    return f"`{line[:_MOST_SHOWN]}{'...' if len(line) > _MOST_SHOWN else ''}`"


def _mended(lines: list[str], at: int) -> str | None:
    """The causes of the failure of line `at`, and a line that works in its place."""
    line, causes = lines[at - 1], []
    for cause, mend in _MENDS if len(line) <= _MOST_SHOWN else ():
        if (new := mend(line)) != line:
            line, causes = new, [*causes, cause]
            if _parsed_until([*lines[: at - 1], line, *lines[at:]]) > at:
                return f"{' '.join(causes)} Write {_shown(line)}"
    return None


def _within_limits(value: Any, where: str, depth: int) -> Any:
    if depth > _DEEPEST:
        raise ValueError(_TOO_DEEP)
    if isinstance(value, int) and abs(value) > 10**308:
        raise ValueError(f"{where[1:80]} is too large; the limit is about 1e308.")
    if isinstance(value, dict | list):
        for key, part in value.items() if isinstance(value, dict) else enumerate(value):
            _within_limits(part, f"{where}.{key}", depth + 1)
    return value


def loads(text: str) -> Table:
    """The tables of a scenario's text."""
    # With a last newline, a mistake on the last line has a line number too.
    text += "\n"
    # The parser's memory grows as the square of a key's depth.
    if re.search(
        rf"(?:\.[ \t]*[\w-]++[ \t]*){{{4 * _DEEPEST}}}", re.sub(_TEXT, "x", text)
    ):
        raise ValueError(_TOO_DEEP)
    try:
        return _within_limits(tomllib.loads(text), "", 0)
    except tomllib.TOMLDecodeError as error:
        at, reason = _line_of(error), str(error).rpartition(" (at ")[0]
    except RecursionError:
        raise ValueError(_TOO_DEEP) from None
    except ValueError as error:
        long = "A number in the scenario is too long; the limit is about 1e308."
        raise ValueError(long if "digits" in str(error) else str(error)) from None
    advice = next((x for start, x in _ADVICE.items() if reason.startswith(start)), "")
    if at is None:
        raise ValueError(
            f"The scenario is not valid TOML: {reason}, at the end of the file. A "
            "quote or a bracket was left open."
        )
    lines = text.split("\n")
    advice = _mended(lines, at) or f"{reason}. {advice}".strip()
    shown = _shown(lines[at - 1])
    raise ValueError(f"The scenario is not valid TOML at line {at}, {shown}. {advice}")
