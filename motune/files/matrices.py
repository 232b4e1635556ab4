"""The named arrays in a .mat or .npz file. Nothing in the file is run."""

from __future__ import annotations

import io
import warnings
import zipfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from motune import limits
from motune.errors import InputError, reading
from motune.files.text import read_bytes

SAVE_PLAINLY = "[A, B, C, D, Ts] = ssdata(sys); save('plant.mat', 'A', 'B', 'C', 'D', 'Ts', '-v7')"


def read_arrays(path: Path) -> dict[str, Any]:
    """A struct's fields go by `struct.field`. None stands for an object that only MATLAB or Python can read."""
    content = read_bytes(path, limits.DATA_FILE_BYTES)
    with reading(str(path)), warnings.catch_warnings(action="ignore"):
        if content.startswith((b"MATLAB 7.3", b"\x89HDF", b"# Created by Octave", b"# name:", b"Octave-1-")):
            raise InputError(f"This is in MATLAB's format 7.3 or in Octave's own. Save it so: {SAVE_PLAINLY}")
        try:
            return dict(_of_numpy(content) if content.startswith(b"PK") else _of_matlab(content))
        except InputError:
            raise
        except Exception:  # whatever the zip, NumPy and MAT parsers raise
            raise InputError(
                f"This is not a sound .mat or .npz file. Save it by numpy.savez(file, A=A, ...), or so: {SAVE_PLAINLY}"
            ) from None


def _of_numpy(content: bytes) -> Iterator[tuple[str, Any]]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if sum(each.file_size for each in archive.infolist()) > limits.DATA_FILE_BYTES:
            raise InputError(f"The file unpacks to over {limits.DATA_FILE_BYTES:,} bytes. Save the matrices alone.")
    with np.load(io.BytesIO(content), allow_pickle=False) as arrays:
        for name in arrays.files:
            try:
                yield name, arrays[name]
            except ValueError:
                yield name, None


def _of_matlab(content: bytes) -> Iterator[tuple[str, Any]]:
    from scipy.io import loadmat

    found = loadmat(io.BytesIO(content))
    return _fields({name: each for name, each in found.items() if not name.startswith("__")}, "")


def _fields(found: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for name, each in found.items():
        each = each.toarray() if hasattr(each, "toarray") else each
        if type(each) is not np.ndarray:
            yield prefix + name, None
        elif each.dtype.names and each.size == 1:
            yield from _fields({field: each[field].item() for field in each.dtype.names}, f"{prefix}{name}.")
        elif each.dtype == object:  # a cell array, as of names
            yield prefix + name, np.array(["".join(map(str, np.ravel(cell))) for cell in each.ravel()])
        else:
            yield prefix + name, each
