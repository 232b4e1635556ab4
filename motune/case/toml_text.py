"""TOML as people type and paste it. What is certain is mended; the rest is reported, every line of it."""

from __future__ import annotations

import re
import sys
import tomllib
import unicodedata
from dataclasses import dataclass
from typing import Any

from motune.errors import InputError, Mistake
from motune.model.tokens import MINUS_SIGNS, ExpressionError, plain_signs

_MOST_MISTAKES = 30
_TEXT = re.compile(
    r'''("""(?:\\.|[^\\])*?"{3,5}|\'\'\'.*?\'{3,5}|"(?:\\.|[^"\\\n])*"(?![^\s,\]}#=.;])|'[^'\n]*'|\#[^\n]*'''
    r"""|[“”„"][^“”"\n]*[“”"]|[‘’][^‘’\n]*[‘’])""",
    re.DOTALL,
)
_PART = r"""(?:"[^"\n]*"|'[^'\n]*'|[\w-]+)"""
_KEY = re.compile(rf"\s*({_PART}(?:\s*\.\s*{_PART})*)\s*=")
_HEADER = re.compile(rf"\s*(\[\[?)\s*({_PART}(?:\s*\.\s*{_PART})*)\s*\]")
_VALUE = r"([=,\[]\s*[-+]?)"
_END = r"(?=\s*(?:[,\]}]|$))"
_REPAIRS = [
    (re.compile(r";[ \t]*$", re.MULTILINE), ""),
    (re.compile(_VALUE + r"(?=\.\d)"), r"\g<1>0"),  # .5
    (re.compile(_VALUE + r"(\d+)\.(?=[eE][-+]?\d|\s*(?:[,\]}]|$))", re.MULTILINE), r"\1\2.0"),  # 5. and 5.e3
    (re.compile(_VALUE + r"([\d.]+) ?\* ?10\^(?:\(([-+]?\d+)\)|([-+]?\d+))" + _END, re.MULTILINE), r"\1\2e\3\4"),
    (re.compile(r"(=\s*[-+]?)(True|TRUE|False|FALSE|Inf|INF|NaN)" + _END, re.MULTILINE), lambda m: m[1] + m[2].lower()),
    (re.compile(r"(?<![\w.])(\w+\[[^\[\]\n]+\])(?=\s*=)|(?<=\.)(\w+\[[^\[\]\n]+\])(?=\s*=)"), r'"\1\2"'),  # T[1..4] =
    (re.compile(r'(?<![\w"\[])(?=[\w]*[^\W\x00-\x7f])\w+(?=\s*[=.]|\])'), r'"\g<0>"'),  # ρ =
]


@dataclass(frozen=True)
class Document:
    content: dict[str, Any]
    lines: dict[str, int]  # each dotted key's line
    mistakes: tuple[Mistake, ...] = ()  # of lines that had to be left out
    text: str = ""  # as mended


def read_toml(text: str) -> Document:
    lines = _mended(text).split("\n")
    keys = _keys_by_line(lines)
    places: dict[str, int] = {}
    for number, key in keys.items():
        places.setdefault(key, number)
    mistakes: list[Mistake] = []
    while len(mistakes) < _MOST_MISTAKES:
        try:
            return Document(tomllib.loads("\n".join(lines)), places, tuple(mistakes), "\n".join(lines))
        except tomllib.TOMLDecodeError as error:
            found = re.search(r"at line (\d+)", str(error))
            number = int(found[1]) if found else len("\n".join(lines).rstrip().split("\n"))
            number = _statement_start(lines, number, keys)
            key = keys.get(number, "")
            mistakes.append(Mistake(key, _diagnosis(lines[number - 1], str(error), places.get(key), number), number))
            # Without its header, or cut off from its first line, what follows would give false mistakes.
            if (
                lines[number - 1].lstrip().startswith("[")
                or _is_open(lines[number - 1])
                or not lines[number - 1].strip()
            ):
                break
            lines[number - 1] = ""
        except (RecursionError, ValueError):
            digits = sys.get_int_max_str_digits()
            raise InputError(
                f"The file nests its brackets too deeply, or has a number of over {digits} digits."
            ) from None
    raise InputError(*mistakes)


def comments(text: str) -> list[str]:
    return [each for each in _TEXT.findall(text) if each.startswith("#")]


def _mended(text: str) -> str:
    parts = _TEXT.split(text.removeprefix("\ufeff").rstrip("\x1a"))
    for i, part in enumerate(parts):
        if i % 2 == 0:
            parts[i] = _mended_code(part)
        elif part[0] in "“”„‘’" or (part[0] == '"' and part[-1] in "“”"):
            parts[i] = f'"{part[1:-1]}"'
    return "".join(parts)


def _mended_code(code: str) -> str:
    if not code.isascii():
        try:
            code = plain_signs(code)
        except ExpressionError:
            code = unicodedata.normalize("NFC", code).translate(str.maketrans(dict.fromkeys(MINUS_SIGNS, "-")))
    for pattern, replacement in _REPAIRS:
        code = pattern.sub(replacement, code)  # type: ignore[call-overload]
    return code


def _dotted(key: str) -> str:
    return ".".join(part.strip("\"'") for part in re.findall(_PART, key))


def _keys_by_line(lines: list[str]) -> dict[int, str]:
    keys, table, repeats = {}, "", dict[str, int]()
    for number, line in enumerate(lines, 1):
        if header := _HEADER.match(line):
            table = _dotted(header[2])
            if header[1] == "[[":
                repeats[table] = repeats.get(table, -1) + 1
                table += f".{repeats[table]}"
            keys[number] = table
        elif key := _KEY.match(line):
            keys[number] = f"{table}.{_dotted(key[1])}".lstrip(".")
    return keys


def _code(line: str) -> str:
    return _TEXT.sub(lambda match: "" if match[0].startswith("#") else '""', line)


def _is_open(line: str) -> bool:
    code = _code(line)
    return line.count('"""') % 2 == 1 or code.count("[") + code.count("{") > code.count("]") + code.count("}")


def _statement_start(lines: list[str], number: int, keys: dict[int, str]) -> int:
    """A bracket left open is noticed only on a later line."""
    earlier = max((each for each in keys if each < number), default=number)
    return (
        earlier if _is_open("\n".join(lines[earlier - 1 : number - 1])) and "{" in _code(lines[earlier - 1]) else number
    )


def _diagnosis(line: str, error: str, first: int | None, number: int) -> str:
    code = _code(line).strip()
    value = code.partition("=")[2].strip()
    if first is not None and first < number:
        return f"this key is given twice, first on line {first}. Keep one of them"
    if duplicate := re.search(r"Duplicate inline table key (\S+)", error):
        return f"the key {duplicate[1]} is given twice. Keep one of them"
    if comma := re.search(r"=\s*([-+]?\d+),(\d+\w*)", code):
        return (
            f"'{comma[1]},{comma[2]}' looks like a decimal comma. Write {comma[1]}.{comma[2]} with a point, "
            "and no thousands separators"
        )
    if "%" in code or "//" in code:
        return "a comment starts with #. Replace the comment sign"
    if "Unescaped" in error or "hex value" in error:
        return "a backslash in double quotes starts an escape. Write a path with / or put it in single quotes"
    if '"' in code.replace('""', "") or "Illegal character" in error:
        return "a quotation mark is not closed on this line. Close it, or use three on each side for several lines"
    if "{" in code and _is_open(line):
        return "a table in { } must close on the same line. Join the lines"
    if "Cannot" in error:
        return "this key or table was already given in another form. Keep one of them"
    if value and re.search(
        r"=\s*(?!true|false|inf)[^\s\"'\[{][^,}]*?(?:[^\d\s,}eE._+-]|\d\s*[-+]|\d\s+\d)|=\s*[^\W\d]", "= " + value
    ):
        return (
            'the value is neither a number nor text. Put an expression or a name in quotes, as in "2 * k", '
            "and a unit in a comment"
        )
    if "=" not in code and not code.startswith("["):
        return "this line is not of the form name = value. Complete it, or start a comment with #"
    return f"this is not valid TOML ({re.sub(r' .at (line|end).*', '', error)}). Correct the line"
