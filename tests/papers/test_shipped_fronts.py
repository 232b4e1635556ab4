import numpy as np
import pytest

import motune
from papers import vallerio
from papers.lab import variant

# Tennessee Eastman's front is costly, and test_vallerio.py already requires all its 11 points to be verified.
NAMES = [each.name for each in motune.cases() if "objectives" in variant(each.name) and each.name != vallerio.EASTMAN]
# The spring has local optima, and with three objectives a grid point can fall beside the front.
ALSO = {"spring": {"unreachable"}, "waste_combustion": {"dominated"}}


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_objectives_conflict_and_points_between_the_anchors_are_verified(name):
    front = motune.front(name, methods="ennc", points=5 if name == "spring" else 3)
    others = [each.status for each in front.points if each.status != "verified"]
    assert set(others) <= ALSO.get(name, set()) and len(others) <= 1
    assert len(front.distinct_verified()) > len(front.anchors)
    assert (np.ptp(front.anchors, axis=0) > 1e-3 * np.abs(front.anchors).max(axis=0)).all()
