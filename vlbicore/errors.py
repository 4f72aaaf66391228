"""The one exception that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches
from os import PathLike


class InputError(ValueError):
    """Something the user supplied is wrong. Commands print it and exit with status 2."""

    def __init__(
        self, problem: str, path: str | PathLike[str] | None = None, line: int | None = None
    ) -> None:
        super().__init__(problem, path, line)
        self.problem, self.path, self.line = problem, path, line

    def __str__(self) -> str:
        if self.path is None:
            return self.problem
        line = "" if self.line is None else f", line {self.line}"
        return f"{self.path}{line}: {self.problem}"


def suggest(word: str, choices: Iterable[str], most: int = 12) -> str:
    """The end of a message about an unknown word: the nearest choice, or what the choices are."""
    known = {choice.casefold(): choice for choice in choices}
    if close := get_close_matches(word.casefold(), known, n=1, cutoff=0.7):
        return f"did you mean '{known[close[0]]}'?"
    listed = list(known.values())
    return "expected one of " + ", ".join(listed[:most]) + (", ..." if len(listed) > most else "")
