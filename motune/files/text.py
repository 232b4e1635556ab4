"""Turn a file into text, whichever editor or system saved it."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

from motune.errors import InputError, Mistake, reading

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
_LINE_END = re.compile("\r\r?\n|[\r\x85\u2028\u2029]")  # \r\r\n is a Windows line end that was converted twice
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
_NOT_TEXT = "This is not a text file. Save it as plain text in UTF-8."


@dataclass(frozen=True)
class Decoded:
    """A file's text with \\n line ends, and what had to be assumed to read it."""

    text: str
    notices: tuple[str, ...] = ()


def read_text(path: Path, max_bytes: int) -> Decoded:
    """Read UTF-8, UTF-16 or UTF-32 (with or without a byte-order mark), or else code page 1252 with a notice."""
    return decode(read_bytes(path, max_bytes), str(path))


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """The content of a file of at most `max_bytes`; any failure is an InputError naming the file."""
    with reading(str(path)):
        try:
            if path.is_dir():
                raise InputError("This is a folder. Name a file in it.")
            content = b""
            if (size := path.stat().st_size) <= max_bytes:
                with path.open("rb") as stream:
                    content = stream.read(max_bytes + 1)  # a pipe reports no size
        except FileNotFoundError:
            raise InputError("There is no such file. Check the name and the folder.") from None
        except (OSError, ValueError) as error:
            cause = getattr(error, "strerror", None) or error
            raise InputError(f"The file cannot be read ({cause}). Check its name and permissions.") from None
        if max(size, len(content)) > max_bytes:
            raise InputError(f"The file is larger than the limit of {max_bytes:,} bytes. Shorten or split it.")
        return content


def decode(content: bytes, file: str) -> Decoded:
    """Decode the bytes of the file named `file`, as `read_text` does."""
    notices: tuple[str, ...] = ()
    marked = next((encoding for mark, encoding in _MARKS if content.startswith(mark)), None)
    encoding = marked or _wide_encoding(content) or "utf-8"
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = _LINE_END.sub("\n", content[: error.start].decode(encoding, "replace")).count("\n") + 1
        if marked:
            message = f"The file is marked as {encoding.upper()} but is damaged here. Save it again as UTF-8."
            raise InputError(Mistake("", message, line, file)) from None
        try:
            text = content.decode("cp1252")
        except UnicodeDecodeError:
            raise InputError(Mistake("", _NOT_TEXT, file=file)) from None
        notices = (
            f"{file} is not UTF-8 (first on line {line}) and was read as Windows code page 1252. "
            "If letters or signs look wrong, save it as UTF-8.",
        )
    # Files joined end to end keep their marks inside; DOS tools end a file with Ctrl-Z.
    text = _LINE_END.sub("\n", text.replace("\ufeff", "").rstrip("\x1a"))
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        message = f"{_NOT_TEXT} It holds the control character {ord(control.group()):#04x}."
        raise InputError(Mistake("", message, line, file))
    return Decoded(text, notices)


def _wide_encoding(content: bytes) -> str | None:
    """UTF-16 or UTF-32 without a mark, told by where the zero bytes of Latin letters and digits fall."""
    head = content[:4096]
    zero = [2 * head[place::4].count(0) > len(head[place::4]) for place in range(4)]
    if len(head) < 4:
        zero = [byte == 0 for byte in head] * 2
    patterns = {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }
    return next((encoding for pattern, encoding in patterns.items() if list(pattern) == zero), None)
