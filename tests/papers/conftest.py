from functools import cache

import pytest

from papers.lab import Lab


@pytest.fixture(scope="session")
def lab(tmp_path_factory):
    return Lab(tmp_path_factory.mktemp("papers"))


@pytest.fixture(scope="session")
def checked(lab):
    """Runs a study of the pages once, and holds each of its rows to its reference, but for those the page explains."""

    @cache
    def run(study, *explained):
        found = study(lab)
        assert list(found.differences) == list(explained), found.differences
        return found

    return run
