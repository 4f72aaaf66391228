"""Follows a page of the manual as a reader would. docs/manual.md says what each kind of fenced block means."""

import io
import re
import shlex
from contextlib import chdir, redirect_stderr, redirect_stdout
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from vlbicore import cli, console

DOCS = Path(__file__).resolve().parents[2] / "docs"
_BLOCK = re.compile(r"^(<!-- not run: [^\n]+ -->\n)?```(\w*)\n(.*?)^```$", re.DOTALL | re.MULTILINE)
_NUMBER = re.compile(r"(?<![\w.:+-])([-+]?\d+(?:\.\d+)?)(?![\w.:+-])")


@dataclass
class Block:
    language: str
    text: str
    is_run: bool


def blocks(page):
    found = _BLOCK.findall((DOCS / page).read_text(encoding="utf-8"))
    return [Block(language, text, is_run=not excuse) for excuse, language, text in found]


def parse_command(line):
    """The parser and the arguments of `python -m PACKAGE ARGUMENTS`, or of `selenofx ARGUMENTS`."""
    package, *arguments = shlex.split(line.removeprefix("python -m "), comments=True)
    assert line.startswith(("python -m ", "selenofx ")), line
    return import_module(f"{package}.__main__").app, arguments


def follow(page, folder):
    """Does all that the page says, in the folder. Returns the names that its Python has set."""
    names = {}
    printed = ""
    with chdir(folder):
        for block in blocks(page):
            if not block.is_run:
                continue
            if block.language == "yaml":
                name = re.match(r"# (\S+\.yaml)\n", block.text)[1]
                Path(name).write_text(block.text, encoding="utf-8")
            elif block.language == "text":
                missing = [line for line in block.text.splitlines() if not is_shown(line, printed)]
                assert not missing, f"{page} shows {missing}, but the example printed:\n{printed}"
            else:
                printed = _run(block, names)
    return names


def _run(block, names):
    assert block.language in ("sh", "python"), block
    output = io.StringIO()
    with redirect_stdout(output), redirect_stderr(output):
        if block.language == "python":
            exec(block.text, names)
        else:
            for line in block.text.splitlines():
                console.note_once.cache_clear()
                assert cli.run(*parse_command(line)) == 0, f"{line}\n{output.getvalue()}"
    return output.getvalue()


def is_shown(line, printed):
    """Whether a printed line has the same words, and numbers that differ by no more than rounding may cause."""
    return line == "..." or any(_agree(line, other) for other in printed.splitlines())


def _agree(shown, printed):
    ours = _NUMBER.split(" ".join(shown.split()))
    theirs = _NUMBER.split(" ".join(printed.split()))
    if ours[::2] != theirs[::2]:
        return False
    return all(_close(one, other) for one, other in zip(ours[1::2], theirs[1::2], strict=True))


def _close(shown, printed):
    """To eight units of the last decimal, 0.02, or 1 in 10,000. A whole number may be off by 1 in 100.

    The 16-bit kernel rounds differently on each kind of processor. That moves a single-band delay by some ps.
    """
    decimals = len(shown.partition(".")[2])
    size = abs(float(shown))
    allowed = max(8 * 10**-decimals, 0.02, 1e-4 * size) if decimals else 0.01 * size
    return abs(float(shown) - float(printed)) <= allowed
