"""C to a loaded library, by way of the user's cache folder, where each is kept under its fingerprint."""

from __future__ import annotations

import ctypes
import hashlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cache
from pathlib import Path

from motune.errors import InputError

SUFFIX = {"win32": ".dll", "darwin": ".dylib"}.get(sys.platform, ".so")
_KEPT = 300  # libraries
_HOW = {
    "win32": "install MinGW-w64, as by 'conda install gcc' or from msys2.org",
    "darwin": "run 'xcode-select --install'",
}.get(sys.platform, "install gcc, as by 'sudo apt install gcc' or 'conda install gcc'")


class CompilerError(InputError):
    """There is no C compiler, or it refused the code."""


def compiler() -> tuple[str, ...]:
    named = os.environ.get("CC", "").strip()
    try:
        choices = [shlex.split(named, posix=os.name != "nt")] if named else [["cc"], ["gcc"], ["clang"]]
    except ValueError:
        choices = []
    for program, *options in choices:
        if found := shutil.which(program):
            return found, *options
    missing = f"CC names '{named}', which was not found" if named else "none of cc, gcc and clang was found"
    raise CompilerError(f"A C compiler is needed, and {missing}. To get one, {_HOW}; or name yours in the variable CC.")


def _run(command: Sequence[str], folder: str | None = None) -> subprocess.CompletedProcess[str]:
    try:
        return subprocess.run(command, cwd=folder, input="", capture_output=True, text=True, errors="replace")
    except OSError as error:
        raise CompilerError(
            f"The C compiler {command[0]} cannot be run: {error.strerror}. Name another in CC."
        ) from None


@cache
def _for_this_processor(command: tuple[str, ...]) -> tuple[list[str], str]:
    """The options, and the macros that they set. Those tell compilers apart, and machines that share a cache."""
    for options in (["-march=native"], []):
        if not (done := _run([*command, *options, "-dM", "-E", "-x", "c", "-"])).returncode:
            break
    return options, done.stdout


def compiled(sources: Mapping[str, str], options: Sequence[str] = ("-O2",)) -> bytes:
    """The shared library of the first file, which may include the others."""
    command = [*compiler(), "-std=c99", *options, "-shared", *["-fPIC"] * (os.name != "nt"), next(iter(sources))]
    with tempfile.TemporaryDirectory(prefix="motune-") as folder:
        for name, text in sources.items():
            Path(folder, name).write_text(text, encoding="utf-8", errors="surrogateescape")
        done, made = _run([*command, "-o", f"made{SUFFIX}", "-lm"], folder), Path(folder, f"made{SUFFIX}")
        if done.returncode or not made.is_file():
            lines = done.stderr.strip().splitlines() or ["it gave no reason"]
            first = next((each for each in lines if "error" in each.lower()), lines[-1])
            raise CompilerError(f"The C compiler {command[0]} failed: {first[:300]}. Name another in the variable CC.")
        return made.read_bytes()


def loaded(sources: Mapping[str, str], level: str = "-O2") -> ctypes.CDLL:
    """Of several processes that ask for the same library at once, one builds it and the others wait."""
    from filelock import FileLock
    from platformdirs import user_cache_path

    command = compiler()
    options, macros = _for_this_processor(command)
    options = [level, *options, "-fno-math-errno", "-ffp-contract=fast"]
    key = hashlib.sha256(repr((sources, command, options, macros)).encode()).hexdigest()[:32]
    with suppress(OSError):
        folder = user_cache_path("motune", appauthor=False) / "compiled"
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        path = folder / f"{key}{SUFFIX}"
        with FileLock(path.with_suffix(".lock")):
            if not _is_whole(path):
                _store(path, compiled(sources, options))
                _prune(folder)
            os.utime(path)
            return ctypes.CDLL(str(path))
    # A cache that cannot be written, or run from, costs only time.
    with tempfile.TemporaryDirectory(prefix="motune-", ignore_cleanup_errors=True) as name:
        (path := Path(name, f"{key}{SUFFIX}")).write_bytes(compiled(sources, options))
        try:
            return ctypes.CDLL(str(path))
        except OSError as error:
            raise CompilerError(f"What {command[0]} built cannot be loaded: {error}. Name another in CC.") from None


def _is_whole(path: Path) -> bool:
    """Loading a library that was cut short would end the process."""
    with suppress(FileNotFoundError):
        return hashlib.sha256(path.read_bytes()).digest() == path.with_suffix(".sum").read_bytes()
    return False


def _store(path: Path, content: bytes) -> None:
    path.with_suffix(".new").write_bytes(content)
    os.replace(path.with_suffix(".new"), path)
    path.with_suffix(".sum").write_bytes(hashlib.sha256(content).digest())


def _prune(folder: Path) -> None:
    with suppress(OSError):  # another process may be at it
        for path in sorted(folder.glob(f"*{SUFFIX}"), key=lambda each: each.stat().st_mtime)[:-_KEPT]:
            for suffix in (SUFFIX, ".sum", ".lock"):
                path.with_suffix(suffix).unlink(missing_ok=True)
