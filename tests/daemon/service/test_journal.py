import asyncio
from datetime import UTC, datetime

import pytest

from rtpol import Trigger
from rtpol._daemon.service import journal as journal_module
from rtpol._daemon.service.journal import Journal
from rtpol._earthquakes.coincidence import Coincidence
from tests.support.disks import DiskGate, no_room_to_write
from tests.support.rig import wait_for

ONSET = datetime(2024, 1, 1, tzinfo=UTC)
UNKNOWN = dict.fromkeys(("snr", "degree_of_polarization", "rectilinearity", "planarity", "back_azimuth_deg"))
UNKNOWN |= dict.fromkeys(("back_azimuth_error_deg", "incidence_deg", "polarity", "dominant_hz"))


def trigger(station):
    names = {"id": station, "sensor": f"XX.{station}..HH", "detector": "local"}
    return Trigger(**names, time=ONSET, decided_at=ONSET, phase="P", revision=0, **UNKNOWN)


async def opened(path, stations="", is_secured=True):
    async def secure_events():
        return is_secured

    journal = Journal(path, secure_events)
    journal.former.rules = {"local": Coincidence(stations=3, window_s=10)}
    await journal.open()
    for station in stations:
        journal.add(trigger(station))
    return journal


async def saved_in(path):
    journal = await opened(path)
    await journal.close()
    return "".join(sorted(journal.triggers))


@pytest.mark.parametrize(("is_secured", "announced_again"), [(True, 0), (False, 1)])
async def test_an_event_is_announced_again_unless_the_outbox_had_it_safe(tmp_path, is_secured, announced_again):
    journal = await opened(tmp_path / "j", "ABC", is_secured)
    assert len(journal.due_events()) == 1
    assert await journal.save() == is_secured
    await journal.close()
    restarted = await opened(tmp_path / "j", "ABC")
    assert len(restarted.due_events()) == announced_again
    await restarted.close()


async def test_a_save_covers_what_came_during_the_write_before_it(tmp_path, monkeypatch):
    (gate := DiskGate(tmp_path / "gate")).install(monkeypatch.setattr)
    journal = await opened(tmp_path / "j", "A")
    with gate.shut():
        journal.save_soon()
        await asyncio.to_thread(wait_for, lambda: gate.held, "the write")
        assert journal.add(trigger("B"))
        saving = asyncio.create_task(journal.save())
        await asyncio.sleep(0)
    assert await saving
    await journal.close()
    assert await saved_in(tmp_path / "j") == "AB"


async def test_a_full_disk_costs_only_the_oldest_changes_and_its_problem_ends_with_it(tmp_path, monkeypatch):
    monkeypatch.setattr(journal_module, "_MAX_UNSAVED", 3)
    journal = await opened(tmp_path / "j", "ABCDE")
    with no_room_to_write():
        assert not await journal.save()
    assert "cannot be saved" in journal.problem
    assert await journal.save()
    assert journal.problem is None
    await journal.close()
    assert await saved_in(tmp_path / "j") == "CDE"


async def test_a_problem_at_the_start_ends_though_no_trigger_ever_comes(tmp_path):
    with no_room_to_write():
        journal = await opened(tmp_path / "j")
        await journal.save()
    assert "cannot be saved" in journal.problem
    await journal.save()
    assert journal.problem is None
    await journal.close()
