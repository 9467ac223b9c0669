import asyncio
import sqlite3
from contextlib import closing

import pytest

from rtpol import RtpolError
from rtpol._core.sensors.patterns import Share
from rtpol._daemon.state_folder import StateFolder
from rtpol._formats.snapshot import write_snapshot
from rtpol._publish import outbox as outbox_module
from rtpol._publish import store
from rtpol._publish.message import Message
from rtpol._publish.outbox import Outbox
from tests.support.disks import DiskGate, no_room_to_write
from tests.support.rig import wait_for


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


async def wait(outbox, clock, seconds):
    clock.now_s += seconds
    outbox.tend()
    await outbox._updating.result(60)


async def filled(path, messages, limit_bytes=10**9):
    outbox = Outbox(path, limit_bytes, 5, clock := Clock())
    await outbox.open()
    for message in messages:
        outbox.put(message)
    return outbox, clock


async def leave(path, messages):
    outbox, _ = await filled(path, messages)
    assert await outbox.close()


async def left_in(path):
    outbox, _ = await filled(path, [])
    messages = list(iter(outbox.take, None))
    await outbox.close()
    return messages


async def test_triggers_go_first_and_each_kind_stays_in_order_across_memory_and_disk(tmp_path):
    outbox, clock = await filled(tmp_path / "o", [waveform(0), trigger(0), waveform(1)])
    await wait(outbox, clock, 3)
    outbox.put(waveform(2))
    outbox.put(trigger(1))
    assert (outbox.waiting, outbox.report()["stored_bytes"]) == (5, 2000)
    assert drain(outbox) == ["t0", "t1", "w0", "w1", "w2"]
    await wait(outbox, clock, 6)
    assert (outbox.waiting, outbox.report()["stored_bytes"]) == (0, 0)


async def test_past_the_limit_the_oldest_waveforms_are_shed_and_counted_but_no_trigger(tmp_path):
    outbox, clock = await filled(tmp_path / "o", [make(n) for n in range(50) for make in (waveform, trigger)], 10_000)
    await wait(outbox, clock, 3)
    assert drain(outbox) == [f"t{n}" for n in range(50)] + [f"w{n}" for n in range(40, 50)]
    assert outbox.report()["shed"]["waveform"] == 40


async def test_what_was_acknowledged_just_before_a_break_is_sent_again(tmp_path):
    outbox, clock = await filled(tmp_path / "o", [waveform(0)])
    drain(outbox)
    await wait(outbox, clock, 6)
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


async def test_with_a_full_disk_it_goes_on_in_bounded_memory_and_recovers(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox_module, "_MEMORY_BYTES", 20_000)
    outbox, clock = await filled(tmp_path / "o", [])
    with no_room_to_write():
        for number in range(100):
            outbox.put(waveform(number))
            outbox.put(trigger(number))
        secured, problem = await outbox.secure(), outbox.problem
    assert not secured
    assert "cannot be saved" in problem
    await wait(outbox, clock, 3)
    assert outbox.problem is None
    topics = drain(outbox)
    shed = outbox.report()["shed"]["waveform"]
    assert shed >= 80
    assert topics == [f"t{n}" for n in range(100)] + [f"w{n}" for n in range(shed, 100)]


async def test_the_problem_ends_with_its_cause_though_nothing_is_left_to_write(tmp_path):
    outbox, clock = await filled(tmp_path / "o", [trigger(0)])
    with no_room_to_write():
        assert not await outbox.secure()
        assert drain(outbox) == ["t0"]
        await wait(outbox, clock, 6)
        await wait(outbox, clock, 6)
        assert "cannot be saved" in outbox.problem
    await wait(outbox, clock, 1)
    assert outbox.problem is None


async def test_a_file_that_cannot_be_opened_at_first_is_taken_up_later(tmp_path):
    (tmp_path / "away").mkdir()
    await leave(tmp_path / "away" / "o", [trigger(0), waveform(0)])
    outbox, clock = await filled(tmp_path / "here" / "o", [trigger(1)])
    assert (drain(outbox), "cannot be saved" in outbox.problem) == (["t1"], True)
    (tmp_path / "away").rename(tmp_path / "here")
    await wait(outbox, clock, 1)
    assert (drain(outbox), outbox.problem, outbox.waiting) == (["t0", "w0"], None, 0)


@pytest.fixture
def gate(tmp_path, monkeypatch):
    gate = DiskGate(tmp_path / "gate")
    gate.install(monkeypatch.setattr)
    return gate


async def test_messages_leave_while_they_are_being_written_and_secure_waits_for_the_write(tmp_path, gate):
    outbox, _ = await filled(tmp_path / "o", [waveform(0), trigger(0)])
    with gate.shut():
        securing = asyncio.create_task(outbox.secure())
        await asyncio.to_thread(wait_for, lambda: gate.held, "the write")
        outbox.put(trigger(1))
        assert (drain(outbox), securing.done()) == (["t0", "t1", "w0"], False)
    assert await securing
    outbox.restart(orderly=True)
    assert await outbox.close()
    assert await left_in(tmp_path / "o") == []


async def test_a_stalled_disk_is_named_and_costs_only_the_oldest_waveforms(tmp_path, gate, monkeypatch):
    monkeypatch.setattr(outbox_module, "_MEMORY_BYTES", 20_000)
    outbox, clock = await filled(tmp_path / "o", [trigger(0)])
    with gate.shut():
        with monkeypatch.context() as impatient:
            impatient.setattr(outbox_module, "DEADLINE_S", 0)
            assert not await outbox.secure()
        await asyncio.to_thread(wait_for, lambda: gate.held, "the write")
        for number in range(1, 101):
            outbox.put(waveform(number))
            outbox.put(trigger(number))
        outbox.tend()
        assert (outbox.overflowing, outbox.problem, outbox.shed["waveform"]) == (True, None, 0)
        clock.now_s += 10
        outbox.tend()
        assert (outbox.overflowing, "too slow" in outbox.problem, outbox.shed["waveform"]) == (False, True, 80)
    assert await outbox.secure()
    await wait(outbox, clock, 11)
    assert outbox.problem is None
    assert drain(outbox) == [f"t{n}" for n in range(101)] + [f"w{n}" for n in range(81, 101)]


async def test_a_new_trigger_does_not_wait_for_older_ones_that_a_stalled_disk_holds(tmp_path, gate, monkeypatch):
    monkeypatch.setattr(outbox_module, "_READ_AHEAD_BYTES", 1)  # one message
    await leave(tmp_path / "o", map(trigger, range(2)))
    outbox, clock = await filled(tmp_path / "o", [waveform(0)])
    with gate.shut():
        securing = asyncio.create_task(outbox.secure())
        await asyncio.to_thread(wait_for, lambda: gate.held, "the write")
        outbox.put(trigger(2))
        assert drain(outbox) == ["t0", "w0"]
        clock.now_s += 1
        outbox.tend()
        assert drain(outbox) == ["t2"]
    assert await securing
    await wait(outbox, clock, 0)
    assert (drain(outbox), outbox.waiting) == (["t1"], 0)


async def test_a_file_that_is_damaged_in_use_is_replaced_and_the_loss_is_named(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox_module, "_READ_AHEAD_BYTES", 1)  # one message
    await leave(tmp_path / "o", map(waveform, range(100)))
    outbox, clock = await filled(tmp_path / "o", [trigger(0)])
    await outbox._file.run(lambda connection: connection.execute("PRAGMA shrink_memory"))
    (tmp_path / "o").write_bytes(b"x" * (tmp_path / "o").stat().st_size)
    assert not await outbox.secure()
    await wait(outbox, clock, 1)
    assert (outbox.problem, "damaged" in outbox.recent_loss, outbox.waiting) == (None, True, 2)
    assert await outbox.close()
    monkeypatch.undo()
    assert [message.topic for message in await left_in(tmp_path / "o")] == ["t0", "w0"]


async def test_a_damaged_file_is_set_aside(tmp_path, caplog):
    (tmp_path / "o").write_bytes(b"not a database" * 100)
    outbox, _ = await filled(tmp_path / "o", [trigger(0)])
    assert await outbox.close()
    assert "set aside" in caplog.text
    assert [path.read_bytes()[:14] for path in tmp_path.glob("o.damaged-*")] == [b"not a database"]


async def test_a_later_releases_file_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "o")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(RtpolError, match="version 99"):
        await filled(tmp_path / "o", [])


async def test_one_outbox_takes_over_another(tmp_path):
    for name, number in (("a", 0), ("b", 1)):
        await leave(tmp_path / name, [waveform(number), trigger(number)])
    heir, other = store.outbox_file(tmp_path / "a"), store.outbox_file(tmp_path / "b")
    store.hand_over(other, {"t1": heir, "w1": heir})
    await heir.close()
    await other.close()
    assert [message.topic for message in await left_in(tmp_path / "a")] == ["t0", "t1", "w0", "w1"]
    assert await left_in(tmp_path / "b") == []


async def test_many_messages_of_any_size_come_back_as_they_were(tmp_path):
    sent = [(f'é"{number}', bytes([number % 256]) * number, number % 3) for number in range(600)]
    await leave(tmp_path / "o", [Message(*each) for each in sent])
    assert [(each.topic, each.payload, each.qos) for each in await left_in(tmp_path / "o")] == sent


@pytest.mark.parametrize("stored", [False, True])
async def test_held_messages_come_again_in_order_and_nothing_else_does(tmp_path, stored):
    outbox, clock = await filled(tmp_path / "o", map(waveform, range(6)))
    await wait(outbox, clock, 3 * stored)
    taken = [outbox.take() for _ in range(5)]
    for message in taken[:4]:
        (outbox.hold if message.topic in ("w0", "w2") else outbox.acknowledge)(message)
    assert (drain(outbox), outbox.waiting, outbox.held) == (["w5"], 3, 2)
    outbox.release()
    outbox.put(waveform(6))
    assert await outbox.secure()
    assert drain(outbox) == ["w0", "w2", "w6"]


async def test_a_held_message_stays_held_while_older_ones_are_read_back(tmp_path, monkeypatch):
    monkeypatch.setattr(outbox_module, "_READ_AHEAD_BYTES", 1)  # one message
    outbox, clock = await filled(tmp_path / "o", map(waveform, range(5)))
    taken, topics = list(iter(outbox.take, None)), []
    for message in taken[:3]:
        outbox.hold(message)
    outbox.release()
    for message in taken[3:]:
        outbox.hold(message)
    for _ in range(5):
        await wait(outbox, clock, 3)
        topics += drain(outbox)
    assert (topics, outbox.held) == (["w0", "w1", "w2"], 2)


async def test_shedding_is_reported_for_a_while(tmp_path):
    outbox, clock = await filled(tmp_path / "o", map(waveform, range(5)), limit_bytes=2000)
    while message := outbox.take():
        outbox.hold(message)
    await wait(outbox, clock, 1)
    assert (outbox.shed["waveform"], "shed" in outbox.recent_loss) == (3, True)
    await wait(outbox, clock, 601)
    assert outbox.recent_loss is None


@pytest.mark.parametrize(("before", "after"), [(1, 3), (3, 2), (2, 1)])
async def test_waiting_messages_follow_their_station_to_its_new_worker(tmp_path, before, after):
    def share(number, total):
        names = [f"S{n}" for n in range(20) if Share(number, total).owns("XX", f"S{n}", "worker")]
        return [Message(f"a/b/waveform/du/XX/{name}/--/HH", bytes([part])) for part in range(3) for name in names]

    folder = StateFolder(tmp_path)
    for number in range(before):
        write_snapshot(folder.positions(number), {"workers": before, "sources": {}})
        await leave(folder.outbox("mqtt", number), share(number, before))
    folder.share_out(after)
    for number in range(after):
        held = await left_in(folder.outbox("mqtt", number))
        found, wanted = (sorted(each, key=lambda message: message.topic) for each in (held, share(number, after)))
        assert [(each.topic, each.payload) for each in found] == [(each.topic, each.payload) for each in wanted]
    assert len(list(tmp_path.glob("outbox-*.sqlite"))) == after
