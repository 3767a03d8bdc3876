"""The guides start with a call, and between them name all that is public."""

import re
from pathlib import Path

import pytest

import jaxepi as je

ROOT = Path(__file__).parents[1]
NAVIGATION = (ROOT / "mkdocs.yml").read_text(encoding="utf-8").partition("Guides:")[2]
GUIDES = {
    name: (ROOT / "docs" / name).read_text(encoding="utf-8")
    for name in re.findall(r"\S+\.md", NAVIGATION.partition("\n  - ")[0])
}


@pytest.mark.parametrize("name", GUIDES)
def test_a_guide_starts_with_a_block_that_is_run(name):
    assert "```python" in GUIDES[name].partition("\n## ")[0]


@pytest.mark.parametrize("name", GUIDES)
def test_a_guides_first_example_shows_its_output(name):
    after_the_code = GUIDES[name].partition("```python\n")[2].partition("```\n")[2]
    assert after_the_code.lstrip().startswith("```text\n")


def test_every_public_name_is_in_a_guide():
    names = {*je.__all__, *(f"plot.{name}" for name in je.plot.__all__)}
    text = "".join(GUIDES.values())
    assert {x for x in names if not re.search(rf"(`|je\.){x}\b", text)} == set()
