import pytest

from papers import eindhoven


def test_the_cracker_matches_the_linear_model_of_the_thesis(checked):
    found = checked(eindhoven.model)
    assert found["Largest error of a non-zero entry of the linear model, %"] < 1
    assert found["Largest entry where the thesis has zero"] < 1e-9


def test_the_hidden_runaway_is_blamed_on_the_input(checked):
    assert "the input u runs away" in checked(eindhoven.inverse_response)["… worst finding"]


@pytest.mark.slow
@pytest.mark.parametrize("study", [eindhoven.limits_and_blocks, eindhoven.preview])
def test_meets_its_references(checked, study):
    assert checked(study).rows


@pytest.mark.slow
def test_unconstrained_mpc_acts_as_lqg_and_neither_has_an_offset(checked):
    found = checked(eindhoven.against_lqg)
    assert found["MPC: IAE, K min"] == pytest.approx(found["LQG: IAE, K min"], rel=0.01)
    assert max(*found["MPC: offset at 100 min, K"], *found["LQG: offset at 100 min, K"]) < 0.02


@pytest.mark.slow
def test_the_supervisor_rides_out_a_failed_sensor_and_stuck_inputs(checked):
    found = checked(eindhoven.supervision)
    assert found["`failed-sensor`: events"] == "20 min: sensor Trg fails; 70 min: sensor Trg returns"
    assert found["… largest error of Trg while it is not measured, K"] < 0.6
    assert "20 min: reserve input Toil enabled" in found["`reserve`: events"]
    assert found["… lowest Tri1 at the samples (its limit is 774 K)"] > 774 - 1e-3
    assert found["… highest Toil, K"] > 421
