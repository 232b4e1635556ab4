"""The Van de Vusse reactor against values from a separate prototype."""

import tomllib

import numpy as np
import pytest

import motune
from motune.case.shipped import shipped_cases
from tests.small_cases import changed, values

REACTOR = tomllib.loads(shipped_cases()["van_de_vusse"].read_text(encoding="utf-8"))


def test_every_point_is_verified_and_ennc_agrees_with_nbi(reactor_front):
    assert {each.status for each in reactor_front.points} == {"verified"}
    ennc, nbi = reactor_front.fronts["ennc"], reactor_front.fronts["nbi"]
    assert values(ennc) == pytest.approx(values(nbi), rel=1e-5)
    assert values(ennc, "weights") == pytest.approx(values(nbi, "weights"), rel=1e-3)
    assert reactor_front.utopia == pytest.approx((0.06026, 9.9427), rel=1e-3)


def test_ennc_is_even_and_the_weighted_sum_is_not(reactor_front):
    ennc, ws = reactor_front.indicators["ennc"], reactor_front.indicators["ws"]
    assert ennc.widest_gap == pytest.approx(0.10, abs=0.005)
    assert ws.widest_gap == pytest.approx(0.69, abs=0.03)
    assert ennc.hypervolume > ws.hypervolume and ennc.spacing < 1e-3 < ws.spacing


def test_values_at_given_weights(reactor_front):
    table = {0.9596: (0.2641, 19.116), 0.8732: (0.6714, 14.169), 0.5: (1.7713, 10.580), 0.263: (2.6855, 10.050)}
    places = motune.locate("van_de_vusse", weights=[(w, 1 - w) for w in table], front=reactor_front).places
    assert values(each.point for each in places) == pytest.approx(np.array(list(table.values())), rel=1.5e-3)
    assert places[1].position == pytest.approx(0.5, abs=0.05)
    assert places[2].position > 0.65 and places[2].normalized[1] < 0.03


def test_a_limit_is_met_exactly_by_its_own_weights(reactor_front):
    tuning = motune.pick("van_de_vusse", limits="byproduct<=12", front=reactor_front)
    landed = motune.locate("van_de_vusse", weights=tuning.weights, front=reactor_front).places[0].point
    assert tuning.values[1] == pytest.approx(12, rel=1e-6)
    assert landed.objectives == pytest.approx(tuning.values, rel=1e-4)


def test_the_tie_break_avoids_a_needlessly_poor_anchor():
    front = motune.front(changed(REACTOR, setpoints={"Cb": 1.0846, "Cc": 0.9}), methods="ennc", points=3)
    assert front.anchors[0][1] == pytest.approx(25.6, rel=0.05)  # without it, 42.8
    assert front.point(0).status == "verified"


@pytest.mark.slow
def test_a_steady_state_becomes_the_set_point():
    steady = motune.steady("van_de_vusse", points=41)
    cb, cc = values(steady.points[::-1]).T
    assert np.interp([0.9, 0.55, 0.3, 0.1183], cc, cb) == pytest.approx([1.0846, 1.0082, 0.8603, 0.6203], abs=3e-4)
    front = motune.front("van_de_vusse", methods="ennc", points=3, operating_point="ennc-20", steady=steady)
    reached = [front.point(1).trajectory[name][-1] for name in ("Cb", "Cc")]
    assert reached == pytest.approx(steady.point(20).objectives, rel=1e-3)
    run = motune.validate(
        "van_de_vusse",
        weights=motune.pick("van_de_vusse", point=1, front=front),
        scenarios="nominal",
        controllers="rti",
    ).runs[0]
    assert run.objectives_over_horizon == pytest.approx(front.point(1).objectives, rel=1e-2)
