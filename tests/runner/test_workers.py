"""Real processes, real signals and a real Dask cluster on loopback. Waits poll for a condition."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress

import psutil
import pytest

from motune.errors import MotuneError
from motune.runner.workers import ONE_THREAD, Workers

posix = pytest.mark.skipif(os.name != "posix", reason="sends POSIX signals")
RUNS = 16
CASE = """
time_unit = "s"
parameters = { leak = 0.5, d = 0 }
states.h = { initial = 1, min = 0 }
inputs.q = { initial = 0.5, min = 0, max = 2 }
derivatives.h = "q - leak * sqrt(h) + d"
setpoints.h = 1.5
horizon = { step = 1, intervals = 4 }
objectives = { level.track = "h", pump.integral = "q^2" }
controller.kind = "rti"
scenarios.logged = { duration = 45, plant.d = { noise = 0.05 }, plant.leak = { csv = "leak.csv", column = "leak" } }
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home")
    (folder / "tank.toml").write_text(CASE)
    (folder / "leak.csv").write_text("time,leak\n0,0.5\n20,0.7\n40,0.4\n60,0.5\n")
    return folder


def heed_ctrl_c():
    """A test run that was started in the background passes on an ignored SIGINT."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)


@contextmanager
def process(*words, cwd):
    """In a group of its own, as a terminal starts it. Whatever is left of the group ends with the block."""
    command = [sys.executable, *map(str, words)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    with subprocess.Popen(command, cwd=cwd, start_new_session=True, preexec_fn=heed_ctrl_c, **pipes) as started:
        try:
            yield started
        finally:
            with suppress(ProcessLookupError):
                os.killpg(started.pid, signal.SIGKILL)


def study(home, out, *options):
    words = ["validate", "tank.toml", "--weights", "3,1", "--weights", "9,1", "--seeds", RUNS // 2, "--no-plots"]
    return process("-m", "motune", *words, "--out", out, *options, cwd=home)


def until(condition):
    for _ in range(12_000):
        if found := condition():
            return found
        time.sleep(0.01)
    raise AssertionError("the condition never came true")


def saved(out):
    return {path.name: path.stat().st_mtime_ns for path in out.glob("runs/*.json")}


def outcome(started, out):
    """Everything but the solve times, to the last digit."""
    text = started.communicate(timeout=300)[0]
    assert started.returncode == 0, text
    assert "Traceback" not in text
    runs = json.loads((out / "validation.json").read_text())["runs"]
    for run in runs:
        run["metrics"] = {name: value for name, value in run["metrics"].items() if not name.startswith("solve_time")}
        run["trajectory"] = (out / run["trajectory"]).read_text()
    return runs


def alive(processes):
    found = []
    for each in processes:
        with suppress(psutil.NoSuchProcess):
            found += [each] * (each.is_running() and each.status() != psutil.STATUS_ZOMBIE)
    return found


@pytest.fixture(scope="module")
def expected(home):
    with study(home, home / "alone", "--jobs", 1) as started:
        runs = outcome(started, home / "alone")
    assert len({run["trajectory"] for run in runs}) == RUNS
    return runs


@posix
@pytest.mark.slow
def test_results_do_not_depend_on_the_workers(home, expected, tmp_path):
    with study(home, tmp_path, "--jobs", 2) as started:
        assert outcome(started, tmp_path) == expected


@posix
@pytest.mark.slow
@pytest.mark.parametrize("stop", ["Ctrl-C", "SIGINT", "SIGKILL"])
def test_a_stopped_command_leaves_no_workers_and_carries_on(home, expected, tmp_path, stop):
    with study(home, tmp_path, "--jobs", 2) as started:
        until(lambda: len(saved(tmp_path)) >= 3)
        workers = psutil.Process(started.pid).children(recursive=True)
        if stop == "Ctrl-C":
            os.killpg(started.pid, signal.SIGINT)
        else:
            started.send_signal(getattr(signal, stop))
        assert started.wait(120) == (-signal.SIGKILL if stop == "SIGKILL" else 130)
        until(lambda: not alive(workers))
        assert len(workers) >= 2
        assert "Traceback" not in started.stdout.read()
    before = saved(tmp_path)
    assert 3 <= len(before) < RUNS
    with study(home, tmp_path, "--jobs", 2) as started:
        assert outcome(started, tmp_path) == expected
    assert before.items() <= saved(tmp_path).items()


@posix
@pytest.mark.slow
def test_an_interrupt_inside_a_solver_is_never_saved_as_a_failed_solve(home, tmp_path):
    for _ in range(4):
        count = len(saved(tmp_path))
        with study(home, tmp_path, "--jobs", 1, "--controller", "nmpc") as started:
            until(lambda count=count: len(saved(tmp_path)) > count)
            time.sleep(0.03 * (count + 1))  # another place in the next run each time
            started.send_signal(signal.SIGINT)
            text = started.communicate(timeout=300)[0]
            assert (started.returncode, "Traceback" in text) == (130, False), text
    assert {json.loads(path.read_text())["failed_steps"] for path in tmp_path.glob("runs/*.json")} == {0}


@posix
def test_an_interrupt_that_a_job_swallows_still_stops_the_work():
    def work(job):
        with suppress(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        return "a failed solve"

    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with Workers(1) as workers, pytest.raises(KeyboardInterrupt):
            next(workers.results(work, [1]))
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)


@posix
@pytest.mark.slow
def test_busy_workers_end_with_a_killed_command(tmp_path):
    script = """
import os, time
from motune.runner.workers import Workers
def work(job):
    open(f"busy-{job}", "w").close()
    time.sleep(3600)
with Workers(2) as workers:
    list(workers.results(work, range(2)))
"""
    with process("-c", script, cwd=tmp_path) as started:
        until(lambda: len(list(tmp_path.glob("busy-*"))) == 2)
        workers = psutil.Process(started.pid).children(recursive=True)
        started.kill()
        assert until(lambda: workers and not alive(workers))


@posix
@pytest.mark.slow
def test_a_killed_local_worker_is_replaced(home, expected, tmp_path):
    with study(home, tmp_path, "--jobs", 2) as started:
        until(lambda: len(saved(tmp_path)) >= 3)
        next(each for each in psutil.Process(started.pid).children() if "popen_loky" in " ".join(each.cmdline())).kill()
        assert len(saved(tmp_path)) < RUNS
        assert outcome(started, tmp_path) == expected


@pytest.mark.slow
def test_a_job_that_kills_every_worker_ends_with_a_message():
    with Workers(2) as workers, pytest.raises(MotuneError, match="keep dying"):
        list(workers.results(os._exit, [1, 1]))


@posix
@pytest.mark.slow
def test_a_dask_cluster_survives_a_killed_worker_and_needs_no_files(home, expected, tmp_path):
    out, elsewhere, record = tmp_path / "out", tmp_path / "elsewhere", tmp_path / "scheduler.json"
    elsewhere.mkdir()
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]

    def address():
        with suppress(OSError, ValueError):
            return json.loads(record.read_text())["address"]

    def wait_for(started, words):
        assert any(words in line for line in started.stdout)

    scheduling = ["-m", "distributed.cli.dask_scheduler", *local, "--port", 0, "--scheduler-file", record]
    with process(*scheduling, cwd=elsewhere) as scheduler:
        working = ["-m", "distributed.cli.dask_worker", until(address), *local, "--no-nanny", "--nthreads", 2]
        working += ["--local-directory", elsewhere]
        with process(*working, cwd=elsewhere) as first, process(*working, cwd=elsewhere) as second:
            wait_for(first, "Registered to")
            wait_for(second, "Registered to")
            with study(home, out, "--scheduler", address()) as started:
                until(lambda: len(saved(out)) >= 3 or started.poll() is not None)
                first.kill()
                assert len(saved(out)) < RUNS
                assert outcome(started, out) == expected
            with study(home, tmp_path / "cut", "--scheduler", address()) as started:
                until(lambda: saved(tmp_path / "cut"))
                scheduler.kill()
                text = started.communicate(timeout=300)[0]
                assert (started.returncode, "Traceback" in text) == (1, False), text
                assert "Finished runs are saved" in text


def test_workers_end_where_there_is_no_pgrep(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with Workers(2) as workers:
        pids = {pid for _, pid in workers.results(lambda _: os.getpid(), range(4))}
    assert pids and not any(map(psutil.pid_exists, pids))


def test_workers_use_one_thread_whatever_the_caller_uses(monkeypatch):
    for name in ONE_THREAD:
        monkeypatch.setenv(name, "8")
    with Workers(2) as workers:
        assert dict(workers.results(os.getenv, ONE_THREAD)) == dict.fromkeys(ONE_THREAD, "1")


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize("ipopt_loaded", [False, True])
def test_dask_workers_use_one_thread_however_they_were_started(tmp_path, monkeypatch, ipopt_loaded):
    for name in ONE_THREAD:
        monkeypatch.setenv(name, "2")
    script = f"""
import casadi, ctypes, scipy.linalg
from distributed import LocalCluster
from motune.runner.workers import Workers
def threads(_):
    casadi.has_nlpsol("ipopt")  # loads it
    libraries = map(ctypes.CDLL, {{line.split()[-1] for line in open("/proc/self/maps") if "openblas" in line}})
    names = ["openblas_get_num_threads", "scipy_openblas_get_num_threads", "scipy_openblas_get_num_threads64_"]
    return [getattr(each, name)() for each in libraries for name in names if hasattr(each, name)]
if {ipopt_loaded}:
    threads(0)
options = dict(n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0")
with LocalCluster(**options) as cluster, Workers(scheduler=cluster.scheduler_address) as workers:
    print("threads", dict(workers.results(threads, [0]))[0])
"""
    with process("-c", script, cwd=tmp_path) as started:
        assert "threads [1, 1, 1]" in started.communicate(timeout=300)[0]  # NumPy's, SciPy's and IPOPT's


@pytest.mark.slow
def test_only_a_few_jobs_are_under_way_at_once():
    drawn = []
    with Workers(2) as workers:
        for finished, (job, result) in enumerate(workers.results(abs, (drawn.append(i) or -i for i in range(200)))):
            assert result == -job
            assert len(drawn) - finished <= 4
    assert finished == 199


@posix
@pytest.mark.slow
def test_a_script_needs_no_main_guard(home, expected, tmp_path):
    script = 'import motune\nprint("started")\nresult = motune.validate("tank.toml", weights=[3, 1], seeds=3, jobs=2)\n'
    (tmp_path / "script.py").write_text(script + "print([list(run.objectives) for run in result.runs])")
    with process(tmp_path / "script.py", cwd=home) as started:
        lines = started.communicate(timeout=300)[0].splitlines()
    assert lines == ["started", str([run["objectives"] for run in expected[:3]])]
