"""Write files so that an interrupt, a full disk, an open file or a second run leaves earlier results whole."""

from __future__ import annotations

import csv
import errno
import io
import math
import os
import re
import shutil
import signal
import threading
import zlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from time import sleep
from typing import Any

from motune.errors import InputError, Mistake, MotuneError

Contents = Mapping[str, str | bytes]  # by path inside the folder
_PAUSES = (0.01, 0.05, 0.2, 0.5)  # seconds between the tries to move a file
_IN_USE = "Earlier results are unchanged. Close the file if another program has it open, or choose another --out"


def prepare(folder: Path) -> Path:
    """Make sure that results can be written, before any time is spent on them."""
    with _explained(folder):
        _new_folder_in(folder).rmdir()
    return folder


def publish(folder: Path, contents: Contents, outdated: Callable[[], Iterable[Path]] = list) -> tuple[Path, ...]:
    """Write all files and remove the `outdated`, or else change nothing. The first file appears last."""
    from filelock import FileLock

    written = tuple(folder / name for name in contents)
    with _explained(folder):
        aside = _new_folder_in(folder)
        try:
            staged = {path: aside / str(number) for number, path in enumerate(written)}
            for path, content in zip(written, contents.values(), strict=True):
                path.parent.mkdir(parents=True, exist_ok=True)
                with open(staged[path], "wb") as file:
                    file.write(content.encode() if isinstance(content, str) else content)
                    if path.suffix == ".json":
                        file.flush()
                        os.fsync(file.fileno())
            with FileLock(folder / ".lock"), _uninterrupted():
                _exchange(staged, set(outdated()) - set(written), folder)
        finally:
            shutil.rmtree(aside, ignore_errors=True)
    return written


def _new_folder_in(folder: Path, purpose: str = "writing") -> Path:
    """Not from `tempfile`: on Windows its folders give files owner-only rights, which they keep when moved out."""
    made = folder / f".{purpose}-{os.urandom(6).hex()}"
    made.mkdir(parents=True)
    return made


def _exchange(staged: Mapping[Path, Path], stale: Iterable[Path], folder: Path) -> None:
    """Move the earlier files out and the staged ones in. If one move fails, those before it are taken back.

    All go out before any comes in, since a stale name may differ from a new one only in case. The first file is
    the exception: one last move replaces it, so that a reader never finds it missing.
    """
    earlier = [path for path in (*stale, *list(staged)[1:]) if path.is_file()]
    kept = _new_folder_in(folder, "earlier")
    moves = [(path, path, kept / f"{number}-{path.name}") for number, path in enumerate(earlier)]
    moves += [(path, staged[path], path) for path in reversed(list(staged))]
    for done, (path, source, target) in enumerate(moves):
        try:
            with _explained(path, _IN_USE):
                _move(source, target)
        except MotuneError:
            with _explained(folder, f"Its results are now incomplete; the earlier files are in {kept.name}"):
                for _, origin, moved in reversed(moves[:done]):
                    _move(moved, origin)
            shutil.rmtree(kept, ignore_errors=True)
            raise
    shutil.rmtree(kept, ignore_errors=True)


def _move(source: Path, target: Path) -> None:
    """Windows moves no file that is open, and virus scanners open each new one for a moment."""
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        sleep(pause)
    return os.replace(source, target)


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


def file_name(text: str, *, marked: bool = False) -> str:
    """A name that is safe on every system. It ends in a checksum of the text if it had to change, or if `marked`."""
    safe = re.sub(r"[^A-Za-z0-9_-]+", "_", text).strip("_-")[:60]
    if marked or not safe or safe != text or re.fullmatch(r"con|prn|aux|nul|com\d|lpt\d", safe, re.IGNORECASE):
        return f"{safe or 'x'}-{zlib.crc32(text.encode(errors='replace')):08x}"
    return safe


def file_names(texts: Collection[str]) -> dict[str, str]:
    """A `file_name` for each text. They differ in more than case, which Windows and macOS ignore."""
    counts = Counter(text.lower() for text in set(texts))
    return {text: file_name(text, marked=counts[text.lower()] > 1) for text in texts}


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
