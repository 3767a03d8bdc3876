import pytest


@pytest.fixture
def write(tmp_path):
    """Saves a table as a.csv, with "|" for the end of a row."""

    def write(text):
        (tmp_path / "a.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "a.csv"

    return write
