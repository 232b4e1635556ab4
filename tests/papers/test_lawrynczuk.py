import pytest

from papers import lawrynczuk, networks


@pytest.mark.parametrize("study", [lawrynczuk.models, lawrynczuk.limit_cycle])
def test_meets_its_references(checked, study):
    assert checked(study).rows


@pytest.mark.slow
@pytest.mark.parametrize("scenario", ["up", "down"])
def test_npl_is_close_to_no_and_the_hybrid_equals_it(checked, scenario):
    found = checked(lawrynczuk.reactor_loops)
    no = found[f"SSE {scenario}: NO"]
    assert found[f"SSE {scenario}: NPL"] == pytest.approx(no, rel=0.05)
    assert found[f"SSE {scenario}: NPL, multi-point"] == pytest.approx(no, rel=0.05)
    assert found[f"SSE {scenario}: NPL-NO"] == pytest.approx(no, rel=1e-3)


@pytest.mark.slow
def test_on_the_column_npl_matches_no_and_linear_mpc_is_no_slower(checked):
    found = checked(lawrynczuk.column_loops, "Largest move, kmol/h")
    _, npl, no = found["Weighted squared error, in mole percent"]
    assert npl == pytest.approx(no, rel=0.05)
    linear, *nonlinear = found["Both purities within 0.001 from, min"]
    assert linear <= min(nonlinear) and max(nonlinear) < 60


@pytest.mark.slow
def test_the_shipped_networks_predict_far_better_than_linear_models(checked):
    found = checked(lawrynczuk.identification)
    assert found["Reactor: shipped network, delay 1"][0] < 300 < 2000 < found["Reactor: linear ARX, delay 2"][0]
    for network, linear in zip(found["Column: shipped networks, xd and xb"], found["Column: linear ARX"], strict=True):
        assert network < linear / 2


@pytest.mark.slow
def test_the_recipe_makes_a_reactor_network_of_six_neurons_with_an_error_under_300():
    (found,) = networks.fitted("polymer_reactor", *networks.records("polymer_reactor")).structures
    assert found.neurons == 6 and found.test_error < 300
