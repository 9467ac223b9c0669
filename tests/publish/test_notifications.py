import asyncio
import json
import logging
import socket
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import pytest
from aiohttp import web

from rtpol._config.load import Config
from rtpol._config.notifications import notification_receivers
from rtpol._core.errors import SettingsError
from rtpol._core.sensors.patterns import Share
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.service.announcer import Announcer
from rtpol._formats.payloads import to_json
from rtpol._publish.notifications import notifier as notifier_module
from rtpol._publish.notifications.notifier import Notifier
from rtpol._publish.notifications.rules import NotificationSettings, Told, reason_to_tell, wording
from tests.support.catalogues import ORIGIN, earthquake

SECRET = "s3cr3t-t0ken"


def settings(**values):
    return NotificationSettings.parse({"url_env": "URL"} | values, "")


def reason(one, told=None, **values):
    return reason_to_tell(settings(**values), one, told and Told.of(told), ORIGIN.timestamp() + 30)


@pytest.mark.parametrize(
    ("conditions", "changes", "expected"),
    [
        ({}, {"magnitude": None, "status": "preliminary"}, "new"),
        ({}, {"time": ORIGIN - timedelta(hours=1)}, None),
        ({}, {"status": "withdrawn"}, None),
        ({}, {"kind": "distant"}, None),
        ({"distant": True, "min_magnitude": 5}, {"kind": "distant"}, "new"),
        ({"min_magnitude": 3.1}, {}, "new"),
        ({"min_magnitude": 3.2}, {}, None),
        ({"min_magnitude": -1}, {"magnitude": None}, None),
        ({"min_stations": 4}, {}, "new"),
        ({"min_stations": 5}, {}, None),
        ({"max_distance_km": 12}, {}, "new"),
        ({"max_distance_km": 11}, {}, None),
        ({"max_distance_km": 112, "near": [36.76951, -117.59933]}, {}, "new"),
        ({"max_distance_km": 110, "near": [36.76951, -117.59933]}, {}, None),
        ({"preliminary": False}, {"status": "preliminary"}, None),
    ],
)
def test_conditions(conditions, changes, expected):
    assert reason(earthquake(**changes), **conditions) == expected


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"magnitude": 3.5, "latitude": 35.9}, None),
        ({"magnitude": 2.6}, "changed"),
        ({"latitude": 36.1}, "changed"),
        ({"kind": "distant"}, "changed"),
        ({"status": "withdrawn"}, "withdrawn"),
    ],
)
def test_a_second_notice_needs_a_large_change(changes, expected):
    assert reason(earthquake(**changes), told=earthquake(), min_magnitude=3) == expected


def test_outside_text_stays_text():
    one = earthquake(region="<b>@all</b> [x](http://y) *z*\n`", status="preliminary")
    title, body = wording(settings(link="https://rtpol.example/#/earthquake/{id}"), one, "new")
    *lines, link = body.split("\n")
    assert (len(lines), link) == (3, "https://rtpol.example/#/earthquake/abc123")
    assert not set("<>@[]*`/\n") & set(title + lines[1])


@pytest.mark.parametrize(
    "table", [{"url": f"json://{SECRET}"}, {"url_env": f"json://{SECRET}"}, {"url_file": "url"}, SECRET]
)
def test_a_mistake_does_not_show_the_secret(tmp_path, caplog, table):
    (tmp_path / "url").write_text(f"nosuchservice://{SECRET}")
    with caplog.at_level(logging.DEBUG), pytest.raises(SettingsError, match=r"notifications\.duty") as refusal:
        notification_receivers(Config.build({"notifications": {"duty": table}}, tmp_path))
    assert SECRET not in str(refusal.value) + caplog.text


@pytest.fixture
async def hook():
    """A web hook on loopback. It refuses as many notifications as `refusals` says."""

    async def take(request):
        hook.refusals -= 1
        if hook.refusals < 0:
            hook.taken.append(json.loads(await request.text()))
        return web.Response(status=200 if hook.refusals < 0 else 500)

    hook = web.ServerRunner(web.Server(take, access_log=None))
    await hook.setup()
    await web.TCPSite(hook, "127.0.0.1", 0).start()
    runner, hook = hook, type("Hook", (), {"taken": [], "refusals": 0, "port": hook.addresses[0][1]})
    yield hook
    await runner.cleanup()


def started(folder, ports, **values):
    for name, port in ports.items():
        (folder / name).write_text(f"json://127.0.0.1:{port}/{SECRET}?rto=100\r\n")
    tables = {name: {"url_file": name, "delay_s": 0} | values for name in ports}
    notifier = Notifier(folder / "notifications.state")
    notifier.configure(notification_receivers(Config.build({"notifications": tables}, folder)))
    return notifier


async def sent(notifier, count):
    async with asyncio.timeout(60):
        while notifier.report()["duty"]["sent"] < count:  # noqa: ASYNC110
            await asyncio.sleep(0.005)


async def test_once_for_an_earthquake_through_refusals_a_restart_and_beside_a_silent_receiver(
    tmp_path, hook, caplog, monkeypatch
):
    monkeypatch.setattr(notifier_module, "_RETRY_S", 0.01)
    caplog.set_level(logging.DEBUG)
    hook.refusals, now = 2, earthquake(time=datetime.now(UTC), status="preliminary")
    with socket.create_server(("127.0.0.1", 0)) as silent:
        notifier = started(tmp_path, {"silent": silent.getsockname()[1], "duty": hook.port})
        notifier.hear(earthquake(id="replayed"))
        notifier.hear(now)
        await sent(notifier, 1)
        assert notifier.report() == {
            "duty": {"sent": 1, "failed": 2, "dropped": 0},
            "silent": {"sent": 0, "failed": 0, "dropped": 0},
        }
        await notifier.stop()
    notifier = started(tmp_path, {"duty": hook.port})
    notifier.hear(replace(now, magnitude=3.3, status="final"))
    notifier.hear(replace(now, id="other", magnitude=2.0))
    await sent(notifier, 1)
    notifier.hear(replace(now, status="withdrawn"))
    await sent(notifier, 2)
    await notifier.stop()
    titles = ["Earthquake: ML 3.1", "Earthquake: ML 2.0", "Earthquake withdrawn: ML 3.1"]
    assert [message["title"] for message in hook.taken] == [f"{title}, Central California" for title in titles]
    assert "35.770°N 117.599°W" in hook.taken[0]["message"]
    assert "did not take" in caplog.text
    assert SECRET not in caplog.text + (tmp_path / "notifications.state").read_text(errors="replace")


async def test_a_notice_has_the_latest_revision_and_a_swarm_keeps_the_largest(tmp_path, hook, monkeypatch):
    monkeypatch.setattr(notifier_module, "_MOST_WAITING", 2)
    notifier, now = started(tmp_path, {"duty": hook.port}), earthquake(time=datetime.now(UTC))
    for name, magnitude in (("a", 2.0), ("b", 1.0), ("c", 3.0), ("a", 4.0)):
        notifier.hear(replace(now, id=name, magnitude=magnitude))
    await sent(notifier, 2)
    assert notifier.report()["duty"]["dropped"] == 1
    await notifier.stop()
    assert [message["title"][12:18] for message in hook.taken] == ["ML 4.0", "ML 3.0"]


async def test_the_service_tells_of_what_was_waiting_when_it_stopped(tmp_path, hook):
    (tmp_path / "url").write_text(f"json://127.0.0.1:{hook.port}")
    (tmp_path / "state").mkdir()
    with socket.socket() as no_broker:
        no_broker.bind(("127.0.0.1", 0))
        tables = {"notifications": {"duty": {"url_file": "url", "delay_s": 0}}, "filters": {}}
        config = Config.build(tables | {"mqtt": {"url": f"mqtt://127.0.0.1:{no_broker.getsockname()[1]}"}}, tmp_path)
        announcer = Announcer(Assignment(config, [], Share(), Share()), lambda task: None, lambda news: None)
        await announcer.open()
        announcer.earthquakes.catalogue.put(to_json(now := earthquake(time=datetime.now(UTC))))
        announcer.start()
        await sent(announcer.notifier, 1)
        await announcer.earthquakes._publish([replace(now, revision=1, magnitude=4.0)])
        await sent(announcer.notifier, 2)
        await announcer.stop()
        await announcer.close()
    assert [message["title"].split(",")[0] for message in hook.taken] == [
        "Earthquake: ML 3.1",
        "Earthquake revised: ML 4.0",
    ]
