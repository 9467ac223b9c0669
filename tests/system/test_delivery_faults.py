import pytest

from tests.support.faults import KINDS, survive
from tests.support.rig import MOSQUITTO


@pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")
def test_nothing_is_lost_when_every_part_is_killed_frozen_or_failing(rig):
    done = survive(rig, len(KINDS), seed=1, quakes_per_fault=1 / 3)
    assert done["earthquakes"] == 3
