import errno
import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import motune
from motune.files.write import create, file_name, publish

OLD = {"a.json": "old a", "sub/b.csv": "old b"}
NEW = {"a.json": "new a", "sub/b.csv": "new b"}


def contents(folder):
    return {
        path.relative_to(folder).as_posix(): path.read_text()
        for path in folder.rglob("*")
        if path.is_file() and path.name != ".lock"
    }


def test_a_full_disk_leaves_the_earlier_files_whole(tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    publish(tmp_path, OLD)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(motune.MotuneError, match="disk is full"):
        publish(tmp_path, dict(reversed(NEW.items())), lambda: [tmp_path / "a.json"])
    assert contents(tmp_path) == OLD


def test_an_interrupt_while_files_move_waits_until_all_have_moved(tmp_path, monkeypatch):
    def interrupted(source, target, replace=os.replace):
        replace(source, target)
        signal.raise_signal(signal.SIGINT)

    publish(tmp_path, OLD)
    monkeypatch.setattr(os, "replace", interrupted)
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with pytest.raises(KeyboardInterrupt):
        publish(tmp_path, NEW)
    signal.signal(signal.SIGINT, before)
    assert contents(tmp_path) == NEW


def test_writers_at_the_same_time_do_not_mix(tmp_path):
    def write(writer):
        own = {f"{name}.txt": str(writer) for name in range(writer, writer + 30)}
        publish(tmp_path, own, lambda: list(tmp_path.glob("*.txt")))

    with ThreadPoolExecutor(8) as pool:
        list(pool.map(write, range(16)))
    assert len(contents(tmp_path)) == 30 and len(set(contents(tmp_path).values())) == 1


def test_create_writes_all_or_nothing(tmp_path):
    (tmp_path / "b").write_text("mine")
    with pytest.raises(motune.InputError, match="already exists"):
        create({tmp_path / "a": b"new", tmp_path / "b": b"new"})
    assert contents(tmp_path) == {"b": "mine"}


def test_file_names_are_safe_and_distinct():
    names = [file_name(each) for each in ("a/b", "a_b", "a b", "..", "", "CON", "ü", "x" * 999)]
    assert len(set(names)) == 8 and names[1] == "a_b" and "CON" not in names
    assert all(each.replace("-", "").replace("_", "").isalnum() and each.isascii() and len(each) < 80 for each in names)


def test_a_folder_in_a_files_place_is_kept_and_nothing_changes(tmp_path):
    earlier = {"a.json": "old a", "sub/b.csv/mine.txt": "mine", "c.png": "old c"}
    publish(tmp_path, earlier)
    with pytest.raises(motune.InputError, match="b.csv: cannot be written"):
        publish(tmp_path, NEW | {"c.png": "new c"})
    assert contents(tmp_path) == earlier
