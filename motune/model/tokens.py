"""Split an expression into tokens, reading signs pasted from papers and from MATLAB as their plain forms."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

MINUS_SIGNS = "−–—‐‑‒﹣－"
_SIGNS = str.maketrans(
    {
        **dict.fromkeys(MINUS_SIGNS, "-"),
        **dict.fromkeys("×·⋅∙•∗", "*"),
        **dict.fromkeys("÷⁄∕", "/"),
        **dict.fromkeys("\u200b\u200c\u200d\u2060\ufeff\u00ad", ""),
        **dict.fromkeys("≤⩽≦", "<="),
        **dict.fromkeys("≥⩾≧", ">="),
        "ˆ": "^",
        "…": "..",
    }
)
_RAISED = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻", "0123456789+-")
_EXPONENT = re.compile("[⁺⁻]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+")
_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:[0-9]+(?:_[0-9]{3})*(?:\.(?![.*/^])[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?)
      | (?P<name>[^\W\d]\w*)
      | (?P<sign>\.\.|\.?(?:\*\*|[*/^])|<=|>=|==|[-+(),\[\]<>=√])
    )""",
    re.VERBOSE,
)


class ExpressionError(ValueError):
    """An expression is outside the grammar. The message ends with the fix."""


class Token(NamedTuple):
    kind: str  # number, name, sign or end
    text: str
    spaced: bool  # white space stands before it


def plain_signs(text: str) -> str:
    """`text` with typographic signs replaced. NFKC also makes one letter of µ and μ, and k1 of k₁."""
    raised = _EXPONENT.sub(lambda match: f"^({match[0].translate(_RAISED)})", text.translate(_SIGNS))
    # A vulgar fraction is one number; NFKC alone would turn 1½ into 11/2 and x/½ into x/1/2.
    fractions = re.sub("[¼-¾⅐-⅞]", lambda match: f"({unicodedata.normalize('NFKC', match[0])})", raised)
    foreign = next((each for each in fractions if unicodedata.decomposition(each).startswith("<super>")), None)
    if foreign:
        raise ExpressionError(f"the raised '{foreign}' cannot be read. Write the power with ^, as in x^n")
    return unicodedata.normalize("NFKC", fractions).translate(_SIGNS)


def tokenize(text: str) -> list[Token]:
    text = plain_signs(text).rstrip().removesuffix(";").rstrip()
    tokens, position = [], 0
    while position < len(text):
        match = _TOKEN.match(text, position)
        if not match or not match.lastgroup:
            stray = text[position:].lstrip()[0]
            raise ExpressionError(f"'{stray}' has no meaning here. Use numbers, names, + - * / ^ and brackets")
        word = match[match.lastgroup]
        if match.lastgroup == "sign" and word != "..":
            word = word.lstrip(".").replace("**", "^")
        tokens.append(Token(match.lastgroup, word, text[position].isspace()))
        position = match.end()
    return [*tokens, Token("end", "", False)]
