import pytest

from papers import leskens


def test_the_model_meets_its_references(checked):
    assert checked(leskens.model).rows


@pytest.mark.slow
def test_mhe_and_ekf_tie_under_a_wandering_composition(checked):
    found = checked(leskens.composition)
    for quantity in ("Steam error, kg/s", "O2 error, vol %", "z, one step ahead"):
        mhe, ekf = found[quantity]
        assert mhe == pytest.approx(ekf, rel=0.02)
    # The references come from another draw of 300 samples, over which a deviation varies by about 4 %.
    assert found["Steam error, kg/s"] == pytest.approx((0.113, 0.114), rel=0.1)
    assert found["z, one step ahead"] == pytest.approx((0.044, 0.044), rel=0.1)


@pytest.mark.slow
def test_both_estimators_follow_set_point_steps_alike(checked):
    found = checked(leskens.steps)
    assert found["… at the end of that sample"] < 0.17
    for quantity in ("IAE of steam with MHE and EKF, kg", "IAE of O2 with MHE and EKF, vol % s"):
        mhe, ekf = found[quantity]
        assert mhe == pytest.approx(ekf, rel=0.1)


@pytest.mark.slow
def test_a_back_off_keeps_the_maximised_steam_under_its_limit(checked):
    tight, backed = (row.ours for row in checked(leskens.maximizing).rows)
    assert (tight[0], backed[0]) == pytest.approx((18.00, 17.71), abs=0.05)
    assert 35 < tight[1] < 65 and backed[1] < 5
    assert (tight[2], backed[2]) == pytest.approx((6.10, 6.01), rel=0.05)
