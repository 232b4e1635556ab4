"""Writing results under the rules of Windows, played on whatever file system the tests have."""

import errno
import os
from pathlib import Path

import pytest

import motune
from motune.files import write
from motune.files.write import file_names, publish

OLD = {"front.json": "old", "front.csv": "old", "front.png": "old", "trajectories/1.csv": "old"}
NEW = {"front.json": "new", "front.csv": "new", "report.html": "new", "trajectories/1.csv": "new"}


class Windows:
    """Three rules: an open file is neither moved, replaced nor deleted; names ignore case; and a file takes its
    rights from the folder that it is made in, where `mkdir` with mode 0o700 admits the owner alone."""

    def __init__(self, monkeypatch):
        self.refusals = {}  # for each open file, how many more times it is found open
        self.private_folders, self.private_files = set(), set()
        self.real = {name: getattr(os, name) for name in ("replace", "unlink", "mkdir")}
        for name in self.real:
            monkeypatch.setattr(os, name, getattr(self, name))
        monkeypatch.setattr(os, "rename", self.replace)
        monkeypatch.setattr(write, "sleep", lambda _: None)

    def found(self, path):
        path = Path(path)
        path = next((each for each in path.parent.glob("*") if each.name.lower() == path.name.lower()), path)
        if self.refusals.get(path):
            self.refusals[path] -= 1
            raise PermissionError(errno.EACCES, "The file is being used by another process", str(path))
        return path

    def replace(self, source, target):
        source, replaced = self.found(source), self.found(target)
        self.real["replace"](source, replaced)
        self.real["replace"](replaced, target)
        if self.private_folders & set(source.parents):
            self.private_files.add(Path(target))

    def unlink(self, path, *, dir_fd=None):
        self.real["unlink"](self.found(path) if dir_fd is None else path, dir_fd=dir_fd)

    def mkdir(self, path, mode=0o777):
        self.real["mkdir"](path, mode)
        if mode == 0o700:
            self.private_folders.add(Path(path))


@pytest.fixture
def windows(monkeypatch, tmp_path):
    publish(tmp_path, OLD)
    return Windows(monkeypatch)


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != ".lock"]
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


def publish_new(folder):
    publish(folder, NEW, lambda: folder.glob("*.png"))


@pytest.mark.parametrize("name", OLD)
def test_one_open_file_keeps_all_the_earlier_results(windows, tmp_path, name):
    windows.refusals[tmp_path / name] = 1000
    with pytest.raises(motune.InputError, match=f"{Path(name).name}: cannot be written.*Close the file"):
        publish_new(tmp_path)
    assert contents(tmp_path) == OLD
    assert not list(tmp_path.glob(".*-*"))
    windows.refusals.clear()
    publish_new(tmp_path)
    assert contents(tmp_path) == NEW


def test_a_virus_scanner_is_waited_for(windows, tmp_path):
    windows.refusals = {tmp_path / name: 2 for name in OLD}
    publish_new(tmp_path)
    assert contents(tmp_path) == NEW


def test_earlier_files_that_cannot_go_back_are_kept_and_named(windows, tmp_path, monkeypatch):
    def opened_on_arrival(source, target):
        windows.replace(source, target)
        windows.refusals[Path(target)] = 1000 * (Path(target) == tmp_path / "front.csv")

    monkeypatch.setattr(os, "replace", opened_on_arrival)
    windows.refusals[tmp_path / "front.json"] = 1000
    with pytest.raises(motune.InputError, match="incomplete") as caught:
        publish_new(tmp_path)
    assert next(tmp_path.glob(".earlier-*")).name in str(caught.value)
    assert list(contents(tmp_path).values()).count("old") == len(OLD)


def test_results_have_the_rights_of_their_folder(windows, tmp_path):
    publish_new(tmp_path)
    assert (contents(tmp_path), windows.private_files) == (NEW, set())


def test_names_that_differ_only_in_case_get_a_file_each(windows, tmp_path):
    names = file_names(["Feed", "feed", "FEED", "Upset"])
    publish(tmp_path / "out", {f"{safe}.png": name for name, safe in names.items()})
    assert sorted(contents(tmp_path / "out").values()) == sorted(names)
    assert names["Upset"] == "Upset"


def test_removing_an_outdated_name_spares_its_twin_in_another_case(windows, tmp_path):
    publish(tmp_path, {"front.json": "new", "Front.png": "new"}, lambda: tmp_path.glob("*.png"))
    assert {name: text for name, text in contents(tmp_path).items() if "png" in name} == {"Front.png": "new"}
