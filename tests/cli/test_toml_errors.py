"""A TOML error shows its line, the likely cause, and a line that works."""

import tomllib

import pytest

from jaxepi._scenario import file as scenario


def complaint(text):
    with pytest.raises(ValueError, match="not valid TOML") as caught:
        scenario.parse("", text)
    return str(caught.value)


@pytest.mark.parametrize(
    ("line", "cause", "meant"),
    [
        ("x = \u201cSI\u201d", "typographic", "SI"),
        ('x = "SI\u201d', "typographic", "SI"),
        ("x = [\u2018a\u2019, \u2018b\u2019]", "typographic", ["a", "b"]),
        ("x = 1/40  # 1/2", "arithmetic", 0.025),
        ('x = [1 / 4, "1/4", 2*3, 5%]', "arithmetic", [0.25, "1/4", 6, 0.05]),
        ("x =\xa01", "no-break space", 1),
        ("x\u200b = 1", "<U+200B>", 1),
        ("x = \u22121", "minus", -1),
        ("x = 0,025", "point, not a comma", 0.025),
        ("x = { a = 0,5, b = [1,2] }", "point, not a comma", {"a": 0.5, "b": [1, 2]}),
        ("x = 2,000,000", "thousands", 2_000_000),
        ("x = [.5, 1.]", "digit on each side", [0.5, 1]),
        ("x = True", "lower case", True),
        ("x = SI", "needs quotes", "SI"),
        ("x = My model # mine", "needs quotes", "My model"),
        ("x = [r0, true, inf]", "needs quotes", ["r0", True, float("inf")]),
        ("x = { kind = SI, beta = 1/2 }", "needs quotes", {"kind": "SI", "beta": 0.5}),
        ("x = { men high = 1 }", "space needs quotes", {"men high": 1}),
        ("[x.new cases]", "space needs quotes", {"new cases": {}}),
        (r'x = "C:\Users\new\d.csv"', "backslash", "C:/Users/new/d.csv"),
        (r'x = "\\host\share\d.csv"', "backslash", "//host/share/d.csv"),
        (r"x = C:\data\d.csv", "needs quotes", "C:/data/d.csv"),
        ("x: 1", "joined by =", 1),
    ],
)
def test_the_advice_works(line, cause, meant):
    message = complaint(f"version = 1\n{line}")
    assert "line 2, `" in message
    assert cause in message
    assert tomllib.loads(message.partition("Write ")[2].strip("`")) == {"x": meant}


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x = 1\nx = 2", "line 2, `x = 2`. Cannot overwrite a value. That key"),
        ('x = "SI', "closing quote"),
        ("x = [1, 2\ny = 3", "earlier line"),
        ("x = [1, 2", "left open"),
        ("x = 1/0", "`x = 1/0`"),
        ("x = \x1b[2J", "<U+001B>"),
    ],
)
def test_no_line_is_offered_that_fails(text, cause):
    assert cause in (message := complaint(text))
    assert "Write" not in message
