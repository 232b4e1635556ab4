import pytest

from papers import tenny

SLOW = pytest.mark.slow


@pytest.mark.parametrize(
    "study", [tenny.solar_model, tenny.tank, tenny.batch, pytest.param(tenny.solar_loops, marks=SLOW)]
)
def test_meets_its_references(checked, study):
    assert checked(study).rows


@SLOW
def test_the_spring_costs_are_the_published_ones(checked):
    found = checked(tenny.spring)
    assert found["Cost: N = 200, one start"] == pytest.approx(0.21985, abs=5e-5)
    assert found["Cost: N = 200, two starts"] == pytest.approx(0.21463, abs=5e-5)


@SLOW
def test_the_input_model_collapses_and_linear_mpc_fails_with_a_reason(checked):
    found = checked(tenny.tank_failures, "Input model: T at 0.5, 1, 2 min")
    for scenario in ("output-model", "input-model"):
        finding = found[f"Linear MPC, {scenario}"]
        assert finding.startswith("solver failed") and "gain" in finding and "singular" in finding
