from xml.etree import ElementTree

import pytest

from motune.results.check import Check, Finding
from motune.results.front import Location, Place, Tuning
from tests.report.samples import MARKUP, front, heading, point, troubled

COMMON = {"title": MARKUP, "notices": [MARKUP]}
PLACE = Place(point=point("given", (0.5, 0.5)), normalized=None, position=None, nearest=None)
FINDING = Finding(topic="start", level="ok", text=MARKUP)


@pytest.mark.parametrize(
    ("result", "row"),
    [
        (front(**COMMON), ["ennc-02", "0.25", "0.25", "0.5", "0.5", "verified", "knee"]),
        (troubled(**COMMON), ["nominal", "calm", "0.25", "0.25", "0", "settled", "all is quiet"]),
        (
            Tuning(**heading(**COMMON), weights=(1 - 1e-9, 1e-9), values=(3, 4), chosen_by="id"),
            ["error", "0.999999999", "3"],
        ),
        (
            Location(**heading(**COMMON), places=[PLACE], knee=None),
            ["given", "0.25", "0.25", "0.5", "0.5", "verified", ""],
        ),
        (Check(**heading(**COMMON), sizes={"states": 1}, scales={}, findings=[FINDING]), ["start", "ok", MARKUP]),
    ],
    ids=["front", "validation", "tuning", "location", "check"],
)
def test_a_result_is_a_table_and_markup_stays_text(result, row):
    shown = ElementTree.fromstring(result._repr_html_())
    assert row in [[cell.text or "" for cell in each] for each in shown.iter("tr")]
    assert "".join(shown.itertext()).count(MARKUP) >= 2
    assert shown.find(".//img") is None
