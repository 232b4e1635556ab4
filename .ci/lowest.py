"""Run the main job on exactly the lowest versions that pyproject.toml allows, with no extras, in a scratch venv."""

import json
import os
import re
import subprocess
import sys
import tempfile
import tomllib
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
CASE = "van_de_vusse"
JOB = (
    f"front {CASE}",
    f"pick {CASE} --knee",
    f"validate {CASE} --seeds 2 --jobs 2",
    f"export {CASE} --to casadi",
)


def pinned(requirement: str) -> str:
    if not (parts := re.fullmatch(r"([^<>=]+)>=([\w.]+)(?:,[^;]*)?(;.*)?", requirement)):
        sys.exit(f"pyproject.toml: '{requirement}' has no lowest version. Write it as name>=version.")
    return f"{parts[1]}=={parts[2]}{parts[3] or ''}"


def main() -> None:
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    pins = [pinned(each) for each in project["dependencies"]]
    with tempfile.TemporaryDirectory() as scratch:
        venv.create(Path(scratch, "venv"), with_pip=True)
        programs = Path(scratch, "venv", "bin")
        env = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
        print("Installing", *pins, flush=True)
        subprocess.run([programs / "pip", "install", "--quiet", "--no-compile", ROOT, *pins], env=env, check=True)
        env["PATH"] = str(programs)  # as in a slim container: no compiler, no pgrep
        for command in JOB:
            print("$ motune", command, flush=True)
            subprocess.run([programs / "motune", *command.split()], cwd=scratch, env=env, check=True, timeout=600)
        runs = json.loads(Path(scratch, "reports", CASE, "validation.json").read_text())["runs"]
        if len({run["trajectory"] for run in runs}) < 2:
            sys.exit(f"{CASE} made a single run, which starts no workers. Give the job more runs.")


if __name__ == "__main__":
    main()
