from tests.daemon.conftest import broker, rig

__all__ = ["broker", "rig"]
