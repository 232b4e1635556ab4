import numpy as np
import pytest

import motune
from motune.model.analysis import state_matrix
from papers import vallerio
from papers.lab import at_start, response, starting_at

STEADY_SEPARATOR = {"psep": 2748.312013}
TEST_POINT = {  # each state's value, and its derivative there
    "Nm_A": (49, 4.66153819e-03),
    "Nm_B": (13.5, 1.16994546e-03),
    "Nm_C": (40, 3.64109094e-03),
    "Nm_D": (10.5, -1.07932168e-03),
    "Nm_E": (28.5, 2.46962830e-04),
    "Nm_F": (2.5, 2.66389746e-04),
    "Nm_G": (5.5, 1.53321331e-04),
    "Nm_H": (2.5, 2.84431691e-04),
    "Tm": (360, -2.50472742e-03),
    "Nr_A": (4.6, -5.45885473e-02),
    "Nr_B": (1.9, -1.74918070e-02),
    "Nr_C": (3.3, -4.17590399e-02),
    "Nr_D": (0.2, -9.49310147e-03),
    "Nr_E": (11.5, -3.57631737e-02),
    "Nr_F": (1.4, -3.91312003e-03),
    "Nr_G": (72, -1.37730394e-02),
    "Nr_H": (74, -1.14637749e-02),
    "Tr": (395, 2.70434287e-02),
}
LONG = [vallerio.mismatch_as_printed, vallerio.feed_noise, vallerio.eastman_loops]
RATES = [f"rate_{name}" for name in TEST_POINT]


@pytest.mark.parametrize(
    "study", [vallerio.steady_front, *(pytest.param(each, marks=pytest.mark.slow) for each in LONG)]
)
def test_meets_its_references(checked, study):
    assert checked(study).rows


def test_ennc_holds_weights_near_the_papers_scenarios(checked):
    found = checked(vallerio.transition_front)
    assert found["ENNC weight on product nearest to A's"] == pytest.approx(0.263, abs=0.015)
    assert found["ENNC weight on product nearest to B's"] == pytest.approx(0.959, abs=0.002)


@pytest.mark.slow
def test_tables_3_and_5_and_the_closed_loop_keeps_its_promise_with_half_the_horizon_too(checked):
    found = checked(vallerio.closed_loop)
    for name in ("A, objectives in closed loop", "A, objectives with half the horizon"):
        assert found[name] == pytest.approx(found["A, objectives in open loop"], rel=1e-3)


@pytest.mark.slow
def test_eastman_weights_spread_to_both_sides(checked):
    weights = checked(vallerio.eastman_front)["w of the inner ENNC points"]
    assert (np.diff(weights) < 0).all() and weights[0] > 0.9 and weights[-1] < 0.1


def test_eastman_derivatives_at_the_test_point():
    inputs = {"mcw": 30, "F1": 0.004 * 3600, "F2": 0.030 * 3600, "F3": 0.025 * 3600}
    case = starting_at(vallerio.EASTMAN, {name: value for name, (value, _) in TEST_POINT.items()} | inputs)
    between = {"P": 2836.090861, "pm": 3214.654046, "VL": 17.03946840, "F6": 0.5127700901, "F7": 0.5664535484}
    between |= {"r1": 0.03857419161, "r2": 0.02864443601, "r3": 0.0001873352656, "dH1": -145008.0236, "Q": 7022.310637}
    expected = [*(rate for _, rate in TEST_POINT.values()), *between.values()]
    assert at_start(case, [*RATES, *between]) == pytest.approx(expected, rel=1e-8)


def test_eastman_starts_at_a_steady_state_with_one_unstable_mode():
    case = starting_at(vallerio.EASTMAN, STEADY_SEPARATOR)
    assert np.abs(at_start(case, RATES)).max() < 1e-8
    rates = np.sort(np.linalg.eigvals(state_matrix(motune.load(case).problem.model)).real)
    assert rates[[0, -2, -1]] == pytest.approx([-0.4401400, -1.936176e-04, 4.806728e-03], rel=1e-6)
    assert np.isclose(rates, -3.441384e-03, rtol=1e-6, atol=0).sum() == 8


@pytest.mark.parametrize(("start", "later"), [(393.65, 395.5339), (393.45, 391.2215)])
def test_eastman_drifts_away_in_open_loop(start, later):
    case = starting_at(vallerio.EASTMAN, STEADY_SEPARATOR | {"Tr": start})
    assert response(case, ["Tr"], {}, 6)["Tr"][-1] == pytest.approx(later, abs=1e-3)
