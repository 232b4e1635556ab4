import numpy as np
import pytest

import motune
from reports import vallerio
from reports.lab import variant

# Tennessee Eastman's front is costly, and test_vallerio.py already requires all its 11 points to be verified.
NAMES = [each.name for each in motune.cases() if "objectives" in variant(each.name) and each.name != vallerio.EASTMAN]


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_objectives_conflict_and_every_point_is_verified(name):
    front = motune.front(name, methods="ennc", points=3)
    assert {each.status for each in front.points} == {"verified"}
    assert len(front.distinct_verified()) >= 3
    assert (np.ptp(front.anchors, axis=0) > 1e-3 * np.abs(front.anchors).max(axis=0)).all()
