"""The examples in the docs run as written."""

import os
import re
import shlex
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import motune
from motune.case.shipped import shipped_cases
from tests.small_cases import changed

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")), *sorted(ROOT.glob("reports/*.md"))]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE
    )


@pytest.mark.filterwarnings("ignore::UserWarning:do_mpc", "ignore::FutureWarning")
@pytest.mark.parametrize("page", [each for each in PAGES if blocks(each, "python")], ids=lambda path: path.name)
def test_python_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    fronts = [each for each in names.values() if isinstance(each, motune.Front)]
    assert fronts and all(point.status == "verified" for front in fronts for point in front.points)


@pytest.mark.parametrize("text", blocks("docs/case-format.md", "toml"), ids=["static", "indexed"])
def test_cases_of_the_reference(text):
    assert {each.status for each in motune.front(tomllib.loads(text), methods="ennc", points=3).points} == {"verified"}


@pytest.mark.slow
@pytest.mark.parametrize("text", blocks("docs/models.md", "toml"), ids=["table", "transfer"])
def test_cases_of_the_models_page(text):
    front = motune.front(case := tomllib.loads(text), methods="ennc", points=3)
    assert {each.status for each in front.points} == {"verified"}
    assert not any(each.failed_steps for each in motune.validate(case, weights=front.points[1].weights).runs)


def test_fragments_of_the_closed_loop_page():
    reactor = tomllib.loads(shipped_cases()["van_de_vusse"].read_text(encoding="utf-8"))
    case = changed(reactor, **tomllib.loads("\n".join(blocks("docs/closed-loop.md", "toml"))))
    assert "faults" in motune.check(case).findings[-1].text


@pytest.mark.slow
@pytest.mark.parametrize(
    ("page", "chosen"), [("docs/tutorial.md", slice(None)), ("docs/fit.md", slice(1)), ("README.md", slice(1, None))]
)
def test_command_lines(page, chosen, tmp_path):
    for text in blocks(page, "toml"):
        (tmp_path / "crane.toml").write_text(text, encoding="utf-8")
    for line in "".join(blocks(page, "sh")[chosen]).splitlines():
        program, *words = shlex.split(line, comments=True)
        done = subprocess.run(
            [sys.executable, *(["-m", "motune"] if program == "motune" else []), *words],
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert (done.returncode, done.stderr) == (0, ""), line
        for row in re.findall(
            r"^(tune-\d+) +(\S+)",
            "".join(blocks(page, "") if "tutorial" in page and words[0] == "tune" else []),
            re.MULTILINE,
        ):
            assert re.search(" +".join(row), done.stdout)


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w-]", "", each.lower().replace(" ", "-")) for each in headings]


@pytest.mark.slow
def test_a_built_wheel_runs_in_any_folder_with_no_display_and_no_compiler(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", "-o", tmp_path, ROOT],
        check=True,
        capture_output=True,
    )
    site = tmp_path / "site"
    subprocess.run([sys.executable, "-m", "zipfile", "-e", next(tmp_path.glob("*.whl")), site], check=True)
    bare = {"PYTHONPATH": str(site), "PATH": "", "HOME": str(tmp_path)} | {
        k: v for k, v in os.environ.items() if "BLAS" in k
    }

    def output(*words):
        return subprocess.run(
            [sys.executable, *words], cwd=tmp_path, env=bare, check=True, capture_output=True, text=True
        ).stdout

    assert output("-c", "import motune; print(motune.cases()[0].path)").startswith(str(site))
    assert "verified" in output("-m", "motune", "front", "van_de_vusse", "--points", "3")
    assert "controller.py" in output("-m", "motune", "export", "polymer_reactor", "--to", "casadi")
    assert (tmp_path / "reports/van_de_vusse/report.html").stat().st_size > 1e6
