"""The MATLAB files run in Octave, with stand-ins for the toolbox; the C header compiled and run."""

import json
import subprocess

import numpy as np
import pytest

import motune
from motune.model.analysis import start_values
from motune.model.equations import Equations, flat
from tests.exporters.plants import HOSTILE, PLANTS, WEIGHTS, changed
from tests.exporters.running import exported, own_loop, require_tool

# nlmpcmove with Octave's sqp, calling the user's functions and their Jacobians as MathWorks documents it.
TOOLBOX = {
    "nlmpc.m": """function o = nlmpc(nx, ny, nu)
        o.States = repmat(struct('Min', -Inf, 'Max', Inf, 'ScaleFactor', 1), 1, nx);
        o.ManipulatedVariables = repmat(struct('Min', -Inf, 'Max', Inf, 'RateMin', -Inf, 'RateMax', Inf, ...
            'ScaleFactor', 1), 1, nu);
        o.Optimization = struct('CustomEqConFcn', [], 'CustomIneqConFcn', []);
        o.ny = ny;
        end""",
    "nlmpcmoveopt.m": "function o = nlmpcmoveopt()\no = struct();\nend",
    "nlmpcmove.m": """function [mv, options, info] = nlmpcmove(o, x, last, ref, md, options)
        global calls; calls += 1;
        if calls > str2num(getenv('SAMPLES')), exit(0); end
        assert(~o.Model.IsContinuousTime && numel(ref) == o.ny && numel(o.Model.OutputFcn(x, last)) == o.ny);
        p = o.PredictionHorizon; blocks = o.ControlHorizon; m = o.ManipulatedVariables;
        if isscalar(blocks), blocks = [ones(1, blocks - 1), p - blocks + 1]; end
        assert(sum(blocks) == p && isequal(size(options.X0), [p, numel(x)]));
        n = numel(blocks); scale = [m.ScaleFactor]; data.LastMV = last;
        inputs = @(w) (reshape(w, n, []) .* scale)([repelem(1:n, blocks), n], :);
        dU = kron(diag(scale), eye(n)(repelem(1:n, blocks), :));
        at = @(w, i) judged(o, x, inputs(w), dU, data){i};
        part = @(i) {@(w) at(w, i)(:, 1), @(w) at(w, i)(:, 2:end)};
        scaled = @(rows) reshape(rows ./ scale, [], 1);
        start = scaled(options.MV0(cumsum(blocks), :)) + 0.01; cost = part(1);
        [w, ~, flag] = sqp(start, {cost{1}, @(w) cost{2}(w)'}, part(2), part(3), ...
            scaled(repmat([m.Min], n, 1)), scaled(repmat([m.Max], n, 1)), 200, 1e-7);
        mv = inputs(w)(1, :)';
        info.ExitFlag = any(flag == [101, 104]);
        end
        function found = judged(o, x, U, dU, data)
        persistent seen = containers.Map();
        key = num2hex([x; U(:)])(:)';
        if isKey(seen, key), found = seen(key); return; end
        X = x'; m = o.ManipulatedVariables; f = o.Optimization; j = o.Jacobian; p = o.PredictionHorizon;
        dx = zeros(numel(x), columns(dU)); dX = zeros(p * numel(x), columns(dU));
        for k = 1:p
            [A, B] = j.StateFcn(X(k, :)', U(k, :)'); X(k + 1, :) = o.Model.StateFcn(X(k, :)', U(k, :)');
            dX(k:p:end, :) = dx = A * dx + B * dU(k:p:end, :);
        end
        chained = @(value, G, Gmv) [value, reshape(G, rows(dX), [])' * dX + reshape(Gmv, rows(dU), [])' * dU];
        moves = [diff([data.LastMV'; U(1:p, :)])(:), kron(eye(numel(m)), diff(eye(p + 1))(:, 2:end)) * dU];
        linear = [[X(2:end, :)(:), dX]; moves];
        limit = @(values) [repelem(values', p), zeros(rows(linear), columns(dU))];
        room = [linear - limit([o.States.Min, m.RateMin]); limit([o.States.Max, m.RateMax]) - linear];
        [G, Gmv, Ge] = j.CustomCostFcn(X, U, 0, data);
        found = {chained(f.CustomCostFcn(X, U, 0, data), G, Gmv), room([], :), ...
            [eye(1, columns(room)); room(isfinite(room(:, 1)), :)]};
        if ~isempty(f.CustomEqConFcn)
            [G, Gmv] = j.CustomEqConFcn(X, U, data); found{2} = chained(f.CustomEqConFcn(X, U, data), G, Gmv);
        end
        if ~isempty(f.CustomIneqConFcn)
            [G, Gmv, Ge] = j.CustomIneqConFcn(X, U, 0, data);
            found{3} = [found{3}; -chained(f.CustomIneqConFcn(X, U, 0, data), G, Gmv)];
        end
        seen(key) = found;
        end""",
}


def octave(folder, files, script, samples=0):
    require_tool("octave")
    for name, text in files.items():
        (folder / name).write_text(text, encoding="utf-8")
    command = ["octave", "--no-gui", "--norc", "--no-history", "--eval", f"setenv('SAMPLES', '{samples}'); {script}"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


_MORE = ("blocking", "nodes", "economic", "constraints", "dae", "discrete dae", "badly scaled", "all functions")
_MORE += ("drain", "price_state", "feedthrough at nodes", "dead time", "discrete dead time")


@pytest.mark.parametrize("plant", ["names", *(pytest.param(each, marks=pytest.mark.slow) for each in _MORE)])
def test_matlab_has_our_model_cost_and_constraints_along_our_plan(plant, tmp_path):
    export = exported(plant, "matlab")
    script = """s = controller_settings(); U = s.first_plan([1:end, end], end - s.nu + 1:end);
        U(:, end + 1:end + s.slacks) = 0; X = s.initial';
        for k = 1:s.intervals, X(k + 1, :) = prediction_step(X(k, :)', U(k, :)', s); end
        r.dynamics = state_function(s.x.initial, s.u.initial);
        r.miss = max(max(abs(X(2:end, 1:s.nx) - s.first_plan(:, 1:s.nx)) ./ s.x.scale'));
        r.cost = s.cost_scale * horizon_cost(X, U, struct('LastMV', s.u.initial), s);
        r.violation = max([0; abs(horizon_constraints(X, U, s, true, false)); ...
            horizon_constraints(X, U, s, false, false)]);
        r.dynamics = sprintf('%.17g ', r.dynamics); r.cost = sprintf('%.17g', r.cost); disp(jsonencode(r))"""
    found = json.loads(octave(tmp_path, export.contents, script))
    equations = Equations(motune.load(PLANTS[plant]).problem.model)
    ours = flat(equations.function(equations.f)(*equations.start()))
    assert np.array(found["dynamics"].split(), float) == pytest.approx(ours, rel=1e-9, abs=1e-18)
    assert found["miss"] < 2e-4  # the plan is written with six digits
    cost = np.dot(WEIGHTS, np.where(export.maximize, -1, 1) * export.node_sum.exact)
    assert float(found["cost"]) == pytest.approx(cost, rel=1e-4, abs=0)
    assert found["violation"] < 1e-4


_SHORTENED = ("discrete corners", 2), ("discrete dead time", 4)
_SLOPES = ("economic", "priced", "dae", "discrete dae", "all functions", "table", "time", "dead time", "badly scaled")


@pytest.mark.parametrize("plant", ["discrete corners", *(pytest.param(p, marks=pytest.mark.slow) for p in _SLOPES)])
def test_matlabs_jacobians_are_the_central_differences_along_a_direction(plant, tmp_path):
    script = """s = controller_settings(); rand('seed', 1); p = s.intervals = 2; data.LastMV = s.u.initial;
        U = [s.first_plan(1:3, end - s.nu + 1:end), rand(p + 1, s.slacks)]; X = s.initial';
        for k = 1:p, X(k + 1, :) = prediction_step(X(k, :)', U(k, :)', s); end
        dX = 1e-6 * (rand(size(X)) - 0.5) .* [s.x.scale', ones(1, s.states - s.nx)]; dX(1, :) = 0;
        dU = 1e-6 * (rand(size(U)) - 0.5) .* [s.u.scale', ones(1, s.slacks)];
        show = @(f, slope) fprintf('%.17g %.17g\\n', [(f(X + dX, U + dU) - f(X - dX, U - dU)) / 2, slope]');
        [A, B] = jacobian_of(@prediction_step, X(2, :)', U(2, :)', s); unit = [s.x.scale; ones(s.states - s.nx, 1)];
        show(@(X, U) prediction_step(X(2, :)', U(2, :)', s) ./ unit, (A * dX(2, :)' + B * dU(2, :)') ./ unit);
        C = jacobian_of(@output_function, X(2, :)', s);
        show(@(X, U) output_function(X(2, :)', s), C * dX(2, :)');
        for f = {@(X, U) horizon_cost(X, U, data, s), @(X, U) horizon_constraints(X, U, s, true), ...
                @(X, U) horizon_constraints(X, U, s, false)}
            [G, Gmv, Ge] = jacobian_of(f{1}, X, U);
            slope = squeeze(sum(sum(G .* dX(2:end, :), 1), 2) + sum(sum(Gmv .* dU(1:p, :), 1), 2));
            if numel(Ge), show(f{1}, slope); end
        end"""
    differences, slopes = np.loadtxt(octave(tmp_path, exported(plant, "matlab").contents, script).splitlines()).T
    assert slopes == pytest.approx(differences, rel=1e-5, abs=1e-13) and np.abs(slopes).max() > 1e-7


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"horizon": {"step": 0.25, "intervals": 5, "blocks": [1, 2]}},
        *(PLANTS[name] | {"horizon": {"step": 0.25, "intervals": count}} for name, count in _SHORTENED),
        {
            "horizon": {"step": 0.25, "intervals": 3},
            "inputs": {"v": {"initial": 0.2, "min": -2, "max": 2, "max_move": 0.5}},
            "constraints": {
                "end": {"expression": "b == -0.6", "final": True},
                "low": {"expression": "v >= 0", "penalty": 0.01, "quadratic_penalty": 0.1},
            },
        },
    ],
)
def test_the_matlab_script_makes_our_moves(changes, tmp_path):
    content = changed(PLANTS["discrete"], **changes)
    files = motune.export(content, to="matlab", weights=WEIGHTS).contents | TOOLBOX
    rows = np.loadtxt(octave(tmp_path, files, "global calls; calls = 0; controller", 2).splitlines())
    assert rows[:, 1:] == pytest.approx(np.hstack(own_loop(content, WEIGHTS, 2)), abs=1e-3)


def test_matlabs_standard_weights_square_to_the_trapezoid_sum(tmp_path):
    export = exported("moves", "matlab")
    script = """s = controller_settings(); w = s.standard; squared = @(v, scale) s.cost_scale * (v ./ scale) .^ 2;
        fprintf('%.17g ', squared(w.output_weights([1, end])', 1), squared(w.input_weights, s.u.scale'), ...
        squared(w.move_weights, s.u.scale'), w.input_targets, s.references)"""
    found = np.array(octave(tmp_path, export.contents, script).split(), float)
    squares = [0.5 * 0.7, 0.25 * 0.7, 0.5 * 0.3 * 0.2, 0.5 * 0.3, 0.3 * 0.5, 0.3 * 2]
    assert found == pytest.approx([*squares, 0.7, 0.1, 1.4])
    assert [each.value**2 for each in export.target_weights] == pytest.approx(squares)


def run_c(folder, plant, body):
    require_tool("gcc")
    (folder / "controller.h").write_text(exported(plant, "c").contents["controller.h"], encoding="utf-8")
    includes = '#include <complex.h>\n#include <stdio.h>\n#include "controller.h"\n#include "controller.h"\n'
    (folder / "main.c").write_text(f"{includes}int main(void) {{\n{body}\nreturn 0; }}\n")
    strict = ["gcc", "-Wall", "-Wextra", "-Werror", "-pedantic"]
    subprocess.run([*strict, "-std=c99", "-x", "c", "-c", "controller.h", "-o", "alone.o"], cwd=folder, check=True)
    subprocess.run([*strict, "main.c", "-lm", "-o", "main"], cwd=folder, check=True)
    return subprocess.run([folder / "main"], capture_output=True, encoding="utf-8", check=True).stdout


@pytest.mark.parametrize("plant", ["all functions", "dae", "names"])
def test_the_header_computes_the_tracked_signals(plant, tmp_path):
    z = "motune_algebraic_initial" if plant == "dae" else "NULL"
    body = f"""motune_terms t = motune_evaluate(motune_state_initial, {z}, motune_input_initial);
        for (int i = 0; i < MOTUNE_TRACKED; i++)
            printf("%.17g %.17g %.17g\\n", t.tracked[i], motune_track_weights[i], motune_setpoints[i]);"""
    cost, start = exported(plant, "c").cost, start_values(motune.load(PLANTS[plant]).problem.model)
    expected = [[start[name], (cost.Q | cost.R)[name], setpoint] for name, setpoint in cost.setpoints.items()]
    found = np.loadtxt(run_c(tmp_path, plant, body).splitlines(), ndmin=2)
    assert found == pytest.approx(np.array(expected), rel=1e-12, abs=0)


def test_the_header_holds_bounds_constraints_and_economic_terms(tmp_path):
    body = """motune_terms t = motune_evaluate(motune_state_initial, NULL, motune_input_initial);
        printf("%g %g %g %g", t.integral, t.final, motune_move_weights[MOTUNE_INPUT_q], motune_state_max[0]);"""
    integral = -0.7 * 0.8 * 0.6**0.5 + 0.3 * (0.64 + 0.03)
    found = np.array(run_c(tmp_path, "economic", body).split(), float)
    assert found == pytest.approx([integral, -0.7 * (0.6 - 0.3 * 0.64), 0.05, np.inf], rel=1e-5)
    body = """motune_terms t = motune_evaluate(motune_state_initial, NULL, motune_input_initial);
        printf("%g %g %d %d", t.constraints[0], motune_constraint_price[0], motune_constraint_is_equality[1],
        motune_constraint_is_final[2]);"""
    assert run_c(tmp_path, "priced", body) == "-0.4 0.05 1 1"


def test_the_header_is_given_the_time(tmp_path):
    body = """double given[MOTUNE_GIVEN] = {3, 0.5};
        motune_terms t = motune_evaluate(motune_state_initial, NULL, motune_input_initial, given);
        printf("%s %s %g", motune_given_names[0], motune_given_names[1], t.constraints[0]);"""
    assert run_c(tmp_path, "time", body) == f"(sample) (phase) {0.8 - 1 - 0.2 * 0.75:g}"


def test_users_text_survives_in_c_strings(tmp_path):
    assert (
        run_c(tmp_path, "names", "puts(motune_objective_names[0]); puts(motune_input_names[1]);") == f"{HOSTILE}\nΔp\n"
    )
