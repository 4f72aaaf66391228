import pytest


@pytest.fixture
def save(tmp_path):
    """Writes a text file and returns its path."""

    def write(name, text):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return tmp_path / name

    return write
