"""The exported C on its own, as a user builds and calls it."""

import re
import resource
import subprocess
from pathlib import Path

import numpy as np
import pytest

import motune
from tests.embedded.conftest import need
from tests.embedded.loops import LIMITED, LOOPS
from tests.small_cases import run

STRICT = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]
SANITIZED = [*STRICT, "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
SANITIZED += ["-D__OPTIMIZE_SIZE__"]  # no second, inlined copy of the solver, which takes long to instrument
if any(resource.getrlimit(each)[0] != resource.RLIM_INFINITY for each in (resource.RLIMIT_DATA, resource.RLIMIT_AS)):
    # With 64 bits the address sanitizer reserves terabytes, which no memory limit allows. This needs gcc-multilib.
    SANITIZED += ["-m32", "-msse2", "-mfpmath=sse"]
BAD_READING, BAD_SETTING, INFEASIBLE = 1, 2, 32
# Each line is a reading, a set point and a load. The answer is the status and the input.
BY_LINE = """
#include <stdio.h>
#include "mpc.h"
int main(void)
{
    static mpc_state m;
    double y, u;
    mpc_init(&m);
    while (scanf("%lf %lf %lf", &y, m.setpoints + MPC_SETPOINT_x, m.parameters + MPC_PARAMETER_d) == 3) {
        const int status = mpc_step(&m, &y, &u);
        printf("%d %.17g\\n", status, u);
    }
}
"""


def output(folder, *words, given=""):
    done = subprocess.run(words, cwd=folder, input=given, capture_output=True, text=True, check=False)
    assert (done.returncode, done.stderr) == (0, ""), done.stdout
    return done.stdout


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lag")
    motune.export(LIMITED, to="embedded", out=folder)
    return folder


@pytest.fixture(scope="module")
def answers(folder):
    (folder / "lines.c").write_text(BY_LINE)
    output(folder, "gcc", *SANITIZED, "lines.c", "mpc.c", "-o", "lines", "-lm")

    def answers(*rows):
        lines = output(folder, "./lines", given="\n".join(" ".join(map(str, each)) for each in rows))
        return np.loadtxt(lines.splitlines(), ndmin=2).T

    return answers


def test_it_answers_the_readings_of_a_validation_with_its_inputs(answers):
    columns = run(LIMITED)[1]
    statuses, inputs = answers(*((x, 1, d) for x, d in zip(columns["x"][:-1], columns["plant.d"], strict=False)))
    assert not statuses.any() and inputs == pytest.approx(columns["u"][:-1], abs=1e-4)


@pytest.mark.parametrize("reading", ["nan", "inf", "-1e300"])
def test_a_reading_that_is_no_number_is_replaced_by_the_prediction(answers, reading):
    predicted = (1 - np.exp(-0.25)) * answers((0, 1, 0))[1, 0]
    statuses, inputs = answers((0, 1, 0), (reading, 1, 0), (0.5, 1, 0))
    assert statuses.tolist() == [0, BAD_READING, 0]
    assert inputs == pytest.approx(answers((0, 1, 0), (predicted, 1, 0), (0.5, 1, 0))[1], abs=1e-4)


def test_a_setting_that_is_no_number_leaves_the_last_one_in_force(answers):
    statuses, inputs = answers((0, 0.2, 0.1), (0.1, "nan", 0.1), (0.1, 0.2, "inf"))
    assert statuses.tolist() == [0, BAD_SETTING, BAD_SETTING]
    assert inputs.tolist() == answers((0, 0.2, 0.1), (0.1, 0.2, 0.1), (0.1, 0.2, 0.1))[1].tolist()


def test_infeasible_steps_follow_the_last_plan_then_hold_and_recover(answers):
    statuses, inputs = answers((0, 1, 0), *[(9, 1, 0)] * 15, (0, 1, 0))
    assert statuses.tolist() == [0, *[INFEASIBLE] * 15, 0]
    # Nothing upsets the validation in its first steps, so its inputs are nearly the first plan.
    assert inputs[:6] == pytest.approx(run(LIMITED)[1]["u"][:6], abs=0.01)
    assert np.ptp(inputs[11:16]) == 0 and np.abs(np.diff(inputs)).max() <= 1
    assert answers((9, 1, 0)).tolist() == [[INFEASIBLE], [0]]


def test_it_needs_nothing_but_libm_and_keeps_nothing_outside_its_state(folder):
    output(folder, "gcc", *STRICT, "-fno-pie", "-fno-stack-protector", "-c", "mpc.c")
    symbols = [each.split()[-2:] for each in output(folder, "nm", "mpc.o").splitlines()]
    assert {name for kind, name in symbols if kind == "U"} <= {"sqrt", "fabs", "fmax", "fmin", "memcpy", "memset"}
    assert {name for kind, name in symbols if kind not in "Utr"} == {"mpc_init", "mpc_step", "mpc_expect"}


def test_fast_math_is_refused(folder):
    done = subprocess.run(["gcc", "-ffast-math", "-E", "mpc.c"], cwd=folder, capture_output=True, check=False)
    assert done.returncode and b"without -ffast-math" in done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("name", ["rti, ekf", "linear, kalman"])
def test_wild_readings_and_settings_give_inputs_within_the_bounds(name, tmp_path):
    motune.export(LOOPS[name], to="embedded", out=tmp_path)
    files = ["-I.", Path(__file__).with_name("wild.c"), "mpc.c"]
    output(tmp_path, "gcc", *SANITIZED, "-DMPC_ITERATIONS=10", *files, "-o", "wild", "-lm")
    statuses, *inputs = np.loadtxt(output(tmp_path, "./wild").splitlines()).T
    assert {0, BAD_READING, BAD_SETTING} <= set(statuses) and statuses[20] == 0
    for values, limits in zip(inputs, LOOPS[name]["inputs"].values(), strict=True):
        assert limits["min"] <= values.min() < values.max() <= limits["max"]


@pytest.mark.slow
def test_the_reactor_builds_optimised_and_for_a_cortex_m(tmp_path):
    need("arm-none-eabi-gcc")
    export = motune.export("van_de_vusse", to="embedded", weights=[0.959, 0.041], out=tmp_path)
    code, data, zeroed = output(tmp_path, "make", "-s", "CC=gcc", "example", "cortex-m").splitlines()[1].split()[:3]
    assert int(code) < 64_000 and (data, zeroed) == ("0", "0")
    size = int(re.search(r"memory is (\d+) bytes", output(tmp_path, "./example"))[1])
    assert size < 100_000 and any(f"{size:,} bytes" in each for each in export.notices)
