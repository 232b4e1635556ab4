import numpy as np

import motune

CASE = """
parameters.d = 0
states.y.initial = 1
inputs.u = { initial = 0, min = -1, max = 1 }
derivatives.y = "u - y + d"
horizon = { step = 1, intervals = 4 }
objectives = { state.integral = "y^2", effort.integral = "u^2" }
scenarios.logged = { duration = 9, plant.d = { csv = "log.csv", column = "u" } }
"""


def test_a_notice_names_its_file_once(tmp_path):
    inputs = np.random.default_rng(0).normal(size=60)
    rows = "".join(f"{k},{inputs[k]},{inputs[k - 1]}\n" for k in range(60) if k != 30)
    (tmp_path / "log.csv").write_bytes(f"Kühler\ntime,u,y\n{rows}".encode("cp1252"))
    (tmp_path / "case.toml").write_text(CASE)
    fitted = motune.identify(tmp_path / "log.csv", inputs="u", outputs="y", kind="arx", delay=1, na=1, nb=1)
    assert [notice.count("log.csv") for notice in fitted.notices[:3]] == [1, 1, 1]  # code page, title, missing row
    assert [notice.count("log.csv") for notice in motune.load(tmp_path / "case.toml").notices] == [1, 1]
