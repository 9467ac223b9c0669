"""Records dated after this machine's clock."""

import time

import pytest

from tests.support.peers import NS, T0, Ringserver, SeisComP, until


@pytest.fixture
def clock(monkeypatch):
    """Sets the wall clock to that many seconds after T0. With `slewed`, the monotonic one goes with it."""
    wall, monotonic = time.time_ns, time.monotonic_ns

    def set_to(second, slewed=False):
        shift_ns = (T0 + second) * NS - wall()
        monkeypatch.setattr(time, "time_ns", lambda: wall() + shift_ns)
        monkeypatch.setattr(time, "monotonic_ns", lambda: monotonic() + shift_ns * slewed)

    return set_to


@pytest.fixture(params=[Ringserver, SeisComP])
async def server(request, serve):
    server = await serve(request.param())
    server.add("AB", [-9000])
    return server


@pytest.mark.parametrize("slewed", [False, True], ids=["stepped", "slewed"])
async def test_what_a_slow_clock_dropped_is_fetched_once_it_is_right(server, attach, clock, slewed):
    clock(-3600, slewed)
    listener = await attach(server, "XX.*..HH?")
    dropped = server.add("A", range(10))
    await listener.gets(server.add("B", [-3500]))  # so late that it is accepted, and moves the connection on
    assert listener.drops == ["future"] * 20
    assert "ahead of this machine's clock" in listener.status.error
    assert listener.status.problems["XX.A"].startswith("future")
    clock(10, slewed)
    await listener.gets(dropped + server.add("A", [10] * slewed))
    assert [key for key in listener.keys if key[0] == "XX.A..HHZ"][:10] == dropped[::2]
    assert listener.status.error is None


async def test_a_station_whose_own_clock_was_fast_is_not_fetched_again(server, attach, clock):
    clock(0, slewed=True)
    listener = await attach(server, "XX.A..HH?")
    server.add("A", [3600, 10_800])
    await until(lambda: len(listener.drops) == 4)
    clock(7200, slewed=True)
    await listener.gets(right := server.add("A", [7200, 7201]))
    assert (listener.keys, server.transfers, listener.status.error) == (right, 1, None)
