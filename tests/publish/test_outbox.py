import resource
import signal
import sqlite3
from contextlib import closing, contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rtpol import RtpolError
from rtpol._core.sensors.patterns import Share
from rtpol._daemon.state_folder import StateFolder
from rtpol._formats.snapshot import write_snapshot
from rtpol._publish import outbox as outbox_module
from rtpol._publish.message import Message
from rtpol._publish.outbox import Outbox
from rtpol._publish.store import Store


class Clock:
    now_s = 0.0

    def __call__(self):
        return self.now_s


def waveform(number):
    return Message(f"w{number}", bytes(1000))


def trigger(number):
    return Message(f"t{number}", b"{}", urgent=True)


def drain(outbox):
    topics = []
    while message := outbox.take():
        topics.append(message.topic)
        outbox.acknowledge(message)
    return topics


def wait(outbox, clock, seconds):
    clock.now_s += seconds
    outbox.tend()


def filled(path, messages, limit_bytes=10**9):
    outbox = Outbox(path, limit_bytes, 5, clock := Clock())
    for message in messages:
        outbox.put(message)
    return outbox, clock


def test_triggers_go_first_and_each_kind_stays_in_order_across_memory_and_disk(tmp_path):
    outbox, clock = filled(tmp_path / "o", [waveform(0), trigger(0), waveform(1)])
    wait(outbox, clock, 3)
    outbox.put(waveform(2))
    outbox.put(trigger(1))
    assert (outbox.waiting, outbox.report()["stored_bytes"]) == (5, 2000)
    assert drain(outbox) == ["t0", "t1", "w0", "w1", "w2"]
    wait(outbox, clock, 6)
    assert (outbox.waiting, outbox.report()["stored_bytes"]) == (0, 0)


def test_past_the_limit_the_oldest_waveforms_are_shed_and_counted_but_no_trigger(tmp_path):
    outbox, clock = filled(tmp_path / "o", [make(n) for n in range(50) for make in (waveform, trigger)], 10_000)
    wait(outbox, clock, 3)
    assert drain(outbox) == [f"t{n}" for n in range(50)] + [f"w{n}" for n in range(40, 50)]
    assert outbox.report()["shed"]["waveform"] == 40


def test_what_was_acknowledged_just_before_a_break_is_sent_again(tmp_path):
    outbox, clock = filled(tmp_path / "o", [waveform(0)])
    drain(outbox)
    wait(outbox, clock, 6)
    outbox.put(waveform(1))
    drain(outbox)
    outbox.put(waveform(2))
    outbox.take()
    outbox.put(waveform(3))
    outbox.put_retained("state", b"old")
    outbox.put_retained("state", b"new")
    outbox.put_fleeting(Message("now", b""))
    outbox.restart()
    assert outbox.take().payload == b"new"
    assert drain(outbox) == ["w1", "w2", "w3"]


@given(st.lists(st.sampled_from(["waveform", "trigger", "take", "acknowledge", "wait", "break", "secure", "crash"])))
def test_whatever_happens_every_secured_message_arrives(tmp_path_factory, steps):
    path = tmp_path_factory.mktemp("outbox") / "o"
    outbox, clock = filled(path, [])
    owed, secured, in_flight, arrived = set(), set(), [], set()
    for number, step in enumerate(steps):
        if step in ("waveform", "trigger"):
            outbox.put(message := (waveform if step == "waveform" else trigger)(number))
            owed.add(message.topic)
        elif step == "take":
            in_flight += filter(None, [outbox.take()])
        elif step == "acknowledge" and in_flight:
            arrived.add(in_flight[-1].topic)
            outbox.acknowledge(in_flight.pop())
        elif step == "wait":
            wait(outbox, clock, 3)
        elif step == "secure":
            assert outbox.secure()
            secured = set(owed)
        elif step == "break":
            in_flight = []
            outbox.restart()
        elif step == "crash":
            outbox._store.close()
            (outbox, clock), owed, in_flight = filled(path, []), set(secured), []
    assert owed <= arrived | {message.topic for message in in_flight} | set(drain(outbox))
    outbox.close()


@contextmanager
def no_room_to_write():
    handler, limits = signal.signal(signal.SIGXFSZ, signal.SIG_IGN), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
        signal.signal(signal.SIGXFSZ, handler)


def test_with_a_full_disk_it_goes_on_in_bounded_memory_and_recovers(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox_module, "_MEMORY_BYTES", 20_000)
    outbox, clock = filled(tmp_path / "o", [])
    with no_room_to_write():
        for number in range(100):
            outbox.put(waveform(number))
            outbox.put(trigger(number))
        secured, problem = outbox.secure(), outbox.problem
    assert not secured
    assert "cannot be used" in problem
    wait(outbox, clock, 3)
    assert outbox.problem is None
    topics = drain(outbox)
    shed = outbox.report()["shed"]["waveform"]
    assert shed >= 80
    assert topics == [f"t{n}" for n in range(100)] + [f"w{n}" for n in range(shed, 100)]


def test_a_damaged_file_is_set_aside(tmp_path, caplog):
    (tmp_path / "o").write_bytes(b"not a database" * 100)
    outbox, _ = filled(tmp_path / "o", [trigger(0)])
    assert outbox.close()
    assert "set aside" in caplog.text
    assert [path.read_bytes()[:14] for path in tmp_path.glob("o.damaged-*")] == [b"not a database"]


def test_a_later_releases_file_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "o")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(RtpolError, match="version 99"):
        filled(tmp_path / "o", [])


def test_one_outbox_takes_over_another(tmp_path):
    for name, number in (("a", 0), ("b", 1)):
        filled(tmp_path / name, [waveform(number), trigger(number)])[0].close()
    with closing(Store(tmp_path / "a")) as store, closing(Store(tmp_path / "b")) as other:
        other.hand_over(dict.fromkeys(other.topics(), store))
    assert drain(filled(tmp_path / "a", [])[0]) == ["t0", "t1", "w0", "w1"]
    assert drain(filled(tmp_path / "b", [])[0]) == []


@pytest.mark.parametrize("stored", [False, True])
def test_held_messages_come_again_in_order_and_nothing_else_does(tmp_path, stored):
    outbox, clock = filled(tmp_path / "o", map(waveform, range(6)))
    wait(outbox, clock, 3 * stored)
    taken = [outbox.take() for _ in range(5)]
    for message in taken[:4]:
        (outbox.hold if message.topic in ("w0", "w2") else outbox.acknowledge)(message)
    assert (drain(outbox), outbox.waiting, outbox.held) == (["w5"], 3, 2)
    outbox.release()
    outbox.put(waveform(6))
    assert outbox.secure()
    assert drain(outbox) == ["w0", "w2", "w6"]


def test_shedding_is_reported_for_a_while(tmp_path):
    outbox, clock = filled(tmp_path / "o", map(waveform, range(5)), limit_bytes=2000)
    while message := outbox.take():
        outbox.hold(message)
    wait(outbox, clock, 1)
    assert (outbox.shed["waveform"], "shed" in outbox.recent_loss) == (3, True)
    wait(outbox, clock, 601)
    assert outbox.recent_loss is None


@pytest.mark.parametrize(("before", "after"), [(1, 3), (3, 2), (2, 1)])
def test_waiting_messages_follow_their_station_to_its_new_worker(tmp_path, before, after):
    def share(number, total):
        names = [f"S{n}" for n in range(20) if Share(number, total).owns("XX", f"S{n}", "worker")]
        return [Message(f"a/b/waveform/du/XX/{name}/--/HH", bytes([part])) for part in range(3) for name in names]

    folder = StateFolder(tmp_path)
    for number in range(before):
        write_snapshot(folder.positions(number), {"workers": before, "sources": {}})
        filled(folder.outbox("mqtt", number), share(number, before))[0].close()
    folder.share_out(after)
    for number in range(after):
        held = iter(filled(folder.outbox("mqtt", number), [])[0].take, None)
        found, wanted = (sorted(each, key=lambda message: message.topic) for each in (held, share(number, after)))
        assert [(each.topic, each.payload) for each in found] == [(each.topic, each.payload) for each in wanted]
    assert len(list(tmp_path.glob("outbox-*.sqlite"))) == after
