"""Builds go to a cache of the tests' own. They are not optimised, which is several times quicker, and may not warn."""

import os
import shutil

import pytest


def need(tool):
    if not shutil.which(tool):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")


@pytest.fixture(scope="module", autouse=True)
def _quick_compiler(tmp_path_factory):
    need("gcc")
    folder = tmp_path_factory.mktemp("compiler")
    (folder / "cc").write_text('#!/bin/sh\nexec gcc "$@" -O0 -D__OPTIMIZE_SIZE__ -Wall -Wextra -Werror\n')
    (folder / "cc").chmod(0o755)
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("CC", str(folder / "cc"))
        patch.setenv("XDG_CACHE_HOME", str(folder))
        yield
