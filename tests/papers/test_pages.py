"""The generator, and the pages as they stand in the repository."""

import re
from importlib import import_module

import pytest

from papers.__main__ import FOLDER, TABLE, refreshed
from papers.tables import Reference, Row, Study

PAGES = [each for each in sorted(FOLDER.glob("*.md")) if each.stem != "README"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_table_has_a_study_and_every_figure_a_small_file(page):
    text = page.read_text(encoding="utf-8")
    for table in TABLE.finditer(text):
        assert callable(getattr(import_module(f"papers.{page.stem}"), table[1])) and "| motune |" in table[0]
    shown = {FOLDER / name for name in re.findall(r"\]\((figures/.+?)\)", text)}
    assert shown == set(FOLDER.glob(f"figures/{page.stem}-*.png"))
    assert max(each.stat().st_size for each in shown) < 150_000


def test_a_table_is_replaced_and_the_prose_is_kept(lab, tmp_path):
    page = tmp_path / "vallerio.md"
    page.write_text("Before.\n<!-- steady_front -->\n| stale |\n<!-- end -->\nAfter.\n", encoding="utf-8")
    text = refreshed(page, lab)
    assert text.startswith("Before.\n<!-- steady_front -->") and text.endswith("<!-- end -->\nAfter.\n")
    assert "stale" not in text and "1.0934" in text and "†" not in text
    assert (tmp_path / "figures" / "vallerio-steady.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("ours", "reference"),
    [
        (1.06, Reference(1, 0.05)),
        (float("nan"), Reference(1, 0.05)),
        ([1.0], Reference((1, 1))),
        ("offset", Reference("settled")),
    ],
)
def test_a_value_that_misses_its_reference_is_marked(ours, reference):
    study = Study([Row("missed", ours, reference), Row("met", 1.04, Reference(1, 0.05))])
    assert list(study.differences) == ["missed"] and study.markdown().count("†") == 1
