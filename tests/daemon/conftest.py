import pytest

from tests.daemon.rig import MOSQUITTO, Rig


@pytest.fixture
def rig(tmp_path):
    rig = Rig(tmp_path)
    yield rig
    rig.close()


@pytest.fixture
def broker(rig):
    if not MOSQUITTO:
        pytest.skip("Mosquitto is not installed")
    return rig.mosquitto()
