"""The errors that motune raises on purpose."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from difflib import get_close_matches
from numbers import Integral

from motune.reasons import Reason


class MotuneError(Exception):
    """Base of every error that carries a message meant for the user."""


@dataclass(frozen=True)
class Mistake:
    """One thing wrong with an input: where it is, and a message that ends with the remedy."""

    key: str
    message: str
    line: int | None = None
    file: str | None = None

    def __str__(self) -> str:
        place = ", ".join(part for part in (self.file, self.line and f"line {self.line}", self.key) if part)
        return f"{place}: {self.message}" if place else self.message


class InputError(MotuneError):
    """A file, option or argument is wrong (exit code 2). `mistakes` lists everything found."""

    def __init__(self, *mistakes: Mistake | str) -> None:
        self.mistakes = tuple(Mistake("", each) if isinstance(each, str) else each for each in mistakes)
        super().__init__(*self.mistakes)

    def __str__(self) -> str:
        return "\n".join(map(str, self.mistakes))


class SolveError(MotuneError):
    """The input is well formed, but no answer could be computed from it (exit code 1)."""

    reason: Reason | None = None


@contextmanager
def reading(file: str) -> Iterator[None]:
    """Name `file` in every mistake raised inside that names no file of its own."""
    try:
        yield
    except InputError as error:
        raise InputError(*(replace(each, file=each.file or file) for each in error.mistakes)) from None


def nearest(word: str, names: Sequence[str]) -> str | None:
    """The known name that `word` is most likely a slip for."""
    if by_case := [name for name in names if name.casefold() == word.casefold()]:
        return by_case[0]
    folded = {name.casefold(): name for name in names}
    close = get_close_matches(word, names, n=1, cutoff=0.5)
    close = close or [folded[name] for name in get_close_matches(word.casefold(), list(folded), n=1, cutoff=0.5)]
    return close[0] if close else None


def suggest(word: str, known: Iterable[str]) -> str:
    """A sentence offering the known name nearest to `word`, or listing the known ones."""
    names = list(known)
    if (meant := nearest(word, names)) is not None:
        return f"Did you mean '{meant}'?" + " Upper and lower case differ." * (meant.casefold() == word.casefold())
    if not names:
        return "None is defined."
    return f"Known: {', '.join(names[:15])}{', ...' if len(names) > 15 else ''}."


def one_of(option: str, value: str, allowed: Sequence[str]) -> str:
    if (plain := str(value).strip().lower().replace("_", "-")) not in allowed:
        hint = suggest(plain, allowed)
        raise InputError(
            Mistake(
                option,
                f"'{value}' is not one of {', '.join(allowed)}. "
                f"{hint if hint.startswith('Did') else 'Choose one of them'}",
            )
        )
    return plain


def whole_number(option: str, value: int, least: int, most: int) -> int:
    if not isinstance(value, Integral) or not least <= value <= most:
        raise InputError(
            Mistake(option, f"must be a whole number from {least} up to the limit of {most:,}, not {value}")
        )
    return int(value)
