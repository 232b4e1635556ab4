"""`--compile` changes the time that a run takes, and nothing else."""

import os
import subprocess
import sys

import pytest

import motune
from motune.embedded.build import CompilerError, loaded
from tests.embedded.loops import LIMITED, LOOPS
from tests.small_cases import changed

SEVEN = {"seven.c": "int seven(void) { return 7; }"}
LOAD = f"from motune.embedded.build import loaded; print(loaded({SEVEN}).seven())"


def both(case, **options):
    return (motune.validate(case, jobs=1, compile=each, **options) for each in (False, True))


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(LIMITED, id="lag"),
        *(pytest.param(LOOPS[name], id=name, marks=pytest.mark.slow) for name in ("linear, kalman", "supervisor")),
    ],
)
def test_costs_verdicts_and_events_are_those_of_the_usual_path(case):
    usual, compiled = both(case, weights=[[0.7, 0.3], [0.2, 0.8]])
    for one, other in zip(usual.runs, compiled.runs, strict=True):
        assert (one.compiled, other.compiled, other.why_not_compiled) == (None, True, None)
        assert other.objectives == pytest.approx(one.objectives, rel=0.005)
        assert (other.verdict, other.events) == (one.verdict, one.events)
    assert compiled.runs[0].objectives != pytest.approx(compiled.runs[1].objectives, rel=0.05)


@pytest.mark.parametrize(
    ("tables", "why"),
    [
        ({"controller": {"kind": "npl"}}, "cannot hold the controller kind 'npl'"),
        ({"scenarios": {"load": {"plant": {"d": {"to": 9}}}}}, "failed where no plan meets the hard constraints"),
    ],
)
def test_a_fallback_gives_the_usual_result_and_is_said(tables, why):
    usual, compiled = both(changed(LIMITED, **tables))
    assert (compiled.runs[0].compiled, compiled.runs[0].why_not_compiled) == (False, why)
    assert compiled.runs[0].objectives == usual.runs[0].objectives
    assert f"Every run took the usual path, since compiled code {why}." in compiled.notices


@pytest.mark.parametrize("verb", ["validate", "tune", "search"])
def test_with_no_compiler_the_message_says_how_to_get_one(verb, tmp_path, monkeypatch):
    monkeypatch.delenv("CC")
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(motune.InputError, match="install gcc"):
        getattr(motune, verb)("van_de_vusse_search", compile=True)


def test_without_the_flag_no_compiler_is_needed(monkeypatch):
    monkeypatch.setenv("CC", "no-such-compiler")
    assert not motune.validate(LIMITED, jobs=1).failed and motune.export(LIMITED, to="embedded").contents


@pytest.fixture
def builds(tmp_path, monkeypatch):
    """How many there have been. Each lasts long enough for other processes to meet it."""
    log, script = tmp_path / "builds", tmp_path / "cc"
    script.write_text(f'#!/bin/sh\ncase "$*" in *-shared*) echo >> "{log}"; sleep 0.3;; esac\nexec gcc "$@" -O0\n')
    script.chmod(0o755)
    monkeypatch.setenv("CC", str(script))
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    return lambda: len(log.read_text())


@pytest.mark.slow
def test_of_parallel_processes_one_builds_and_a_damaged_library_is_built_again(builds, tmp_path):
    jobs = [subprocess.Popen([sys.executable, "-c", LOAD], stdout=subprocess.PIPE, text=True) for _ in range(4)]
    assert [each.communicate()[0] for each in jobs] == ["7\n"] * 4 and builds() == 1
    (library,) = tmp_path.glob("cache/motune/compiled/*.so")
    os.truncate(library, 2000)
    assert loaded(SEVEN).seven() == 7 and builds() == 2
    assert loaded({"seven.c": "int seven(void) { return 8; }"}).seven() == 8


@pytest.mark.slow
def test_parallel_jobs_share_one_controller_and_one_plant(builds):
    result = motune.validate(LIMITED, weights=[[1, 0.1], [1, 1]], seeds=2, jobs=2, compile=True)
    assert all(each.compiled for each in result.runs) and builds() == 2


@pytest.mark.slow
def test_dask_workers_share_them_too(builds):
    from distributed import LocalCluster

    options = {"weights": [[1, 0.1], [1, 1]], "seeds": 2}
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=2, threads_per_worker=2, **local) as cluster:
        result = motune.validate(LIMITED, scheduler=cluster.scheduler_address, compile=True, **options)
    assert all(each.compiled for each in result.runs) and builds() == 2
    for one, other in zip(motune.validate(LIMITED, jobs=1, **options).runs, result.runs, strict=True):
        assert other.objectives == pytest.approx(one.objectives, rel=0.005)


@pytest.mark.slow
def test_a_search_tries_the_same_tunings_with_the_same_result():
    settings = {"controller.intervals": {"min": 4, "max": 5, "integer": True}}
    search = {"objectives": ["mean ise.x", "worst travel.u"], "population": 4, "generations": 1, "settings": settings}
    case = changed(LIMITED, search=search, front={"methods": ["ennc"], "points": 5})
    usual, compiled = (motune.search(case, jobs=1, compile=each) for each in (False, True))
    assert compiled.validation.runs and all(each.compiled for each in compiled.validation.runs)
    for one, other in zip(usual.trials, compiled.trials, strict=True):
        assert other.values == pytest.approx(one.values, rel=0.005)


def test_a_cache_that_cannot_be_written_costs_only_time(builds, tmp_path):
    (tmp_path / "cache").write_text("a file")
    assert loaded(SEVEN).seven() == 7


def test_a_failed_build_is_one_line():
    with pytest.raises(CompilerError, match=r"^The C compiler .* failed: .*error.*CC\.$"):
        loaded({"wrong.c": "int seven("})
