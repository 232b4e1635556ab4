"""Write result files so that an interrupt, a full disk or a second run leaves earlier results whole."""

from __future__ import annotations

import csv
import errno
import io
import math
import os
import re
import signal
import tempfile
import threading
import zlib
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from motune.errors import InputError, Mistake, MotuneError

Contents = Mapping[str, str | bytes]  # by path inside the folder


def prepare(folder: Path) -> Path:
    """Make sure that results can be written, before any time is spent on them."""
    with _explained(folder):
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    return folder


def publish(folder: Path, contents: Contents, outdated: Callable[[], Iterable[Path]] = list) -> tuple[Path, ...]:
    """Write all files aside, then move them into place together, the first one last; then remove the `outdated`."""
    from filelock import FileLock

    with _explained(folder), tempfile.TemporaryDirectory(prefix=".writing-", dir=prepare(folder)) as aside:
        for number, (name, content) in enumerate(contents.items()):
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            with open(Path(aside, str(number)), "wb") as file:
                file.write(content.encode() if isinstance(content, str) else content)
                if name.endswith(".json"):
                    file.flush()
                    os.fsync(file.fileno())
        written = tuple(folder / name for name in contents)
        with FileLock(folder / ".lock"), _uninterrupted():
            stale = set(outdated()) - set(written)
            for number, path in reversed(list(enumerate(written))):
                os.replace(Path(aside, str(number)), path)
            for path in stale:
                path.unlink(missing_ok=True)
    return written


def create(contents: Mapping[Path, bytes]) -> None:
    """Write new files, all or none. An existing file is never replaced."""
    made: list[Path] = []
    try:
        for path, content in contents.items():
            with _explained(path, "Choose another name"):
                path.parent.mkdir(parents=True, exist_ok=True)
                with open(path, "xb") as file:
                    made.append(path)
                    file.write(content)
    except BaseException:
        for path in made:
            path.unlink()
        raise


@contextmanager
def _explained(path: Path, remedy: str = "Choose another folder with --out") -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
            raise MotuneError(f"{path}: the disk is full. Earlier results are unchanged. Free some space.") from None
        cause = "it already exists" if error.errno == errno.EEXIST else (error.strerror or str(error)).lower()
        raise InputError(Mistake("", f"cannot be written: {cause}. {remedy}", file=str(path))) from None


@contextmanager
def _uninterrupted() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread() or signal.getsignal(signal.SIGINT) is None:
        yield
        return
    held: list[int] = []
    handlers = {
        each: signal.signal(each, lambda number, _: held.append(number)) for each in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for caught in held[:1]:
            signal.raise_signal(caught)


def file_name(text: str) -> str:
    """A name that is safe on every system. Texts that differ keep different names."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:60]
    reserved = re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", safe, re.IGNORECASE)
    return (
        safe
        if safe == text and safe and not reserved
        else f"{safe or 'x'}-{zlib.crc32(text.encode(errors='replace')):08x}"
    )


def csv_text(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> str:
    """Numbers keep every digit. Text that a spreadsheet would run as a formula gets a leading apostrophe."""

    def cell(value: Any) -> Any:
        if isinstance(value, str):
            return (
                f"'{value}" if value.lstrip().startswith(("=", "+", "-", "@")) or value[:1] in ("\t", "\r") else value
            )
        return "" if value is None or (isinstance(value, float) and math.isnan(value)) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerows([cell(value) for value in row] for row in (header, *rows))
    return text.getvalue()


def time_series_csv(time: Any, columns: Mapping[str, Any]) -> str:
    """`time` comes first. A signal that is itself called time gets the column `signal.time`."""
    header = ["time", *("signal.time" if name == "time" else name for name in columns)]
    rows = zip([float(f"{each:.12g}") for each in time], *(each.tolist() for each in columns.values()), strict=True)
    return csv_text(header, ()) + "".join(",".join(map(repr, row)) + "\n" for row in rows).replace("nan", "")
