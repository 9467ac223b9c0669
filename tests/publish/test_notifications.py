"""The rules, the words, and Apprise's services against mocks on loopback."""

import asyncio
import json
import logging
import socket
import threading
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest
from aiohttp import web
from apprise.plugins import jira, opsgenie, pagerduty, pagertree, signl4, splunk
from apprise.plugins.email import NotifyEmail
from apprise.url import URLBase

from rtpol._config.load import Config
from rtpol._config.notifications import notification_receivers
from rtpol._core.errors import SettingsError
from rtpol._core.sensors.patterns import Share
from rtpol._daemon.assignment import Assignment
from rtpol._daemon.service.announcer import Announcer
from rtpol._daemon.service.earthquakes.store import earthquakes_database
from rtpol._formats.payloads import to_json
from rtpol._publish.notifications.notifier import Notifier
from rtpol._publish.notifications.receiver import Receiver
from rtpol._publish.notifications.rules import NotificationSettings, Summary, reason_to_tell
from rtpol._publish.notifications.wording import wording
from tests.support.catalogues import ORIGIN, earthquake

SECRET = "s3cr3t-t0ken"


def settings(**values):
    return NotificationSettings.parse({"url_env": "URL"} | values, "")


def notice(one=None, reason="new", age_s=30, **values):
    return wording(settings(**values), Summary.of(one or earthquake()), reason, ORIGIN.timestamp() + age_s, False)


def reason(one, told=None, **values):
    return reason_to_tell(settings(**values), Summary.of(one), told and Summary.of(told).facts)


@pytest.mark.parametrize(
    ("conditions", "changes", "expected"),
    [
        ({}, {"magnitude": None, "status": "preliminary"}, "new"),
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
    *_, title, body = notice(one, link="https://rtpol.example/#/earthquake/{id}")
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


@pytest.mark.parametrize(
    ("age_s", "values", "late"),
    [(100, {}, None), (200, {"preliminary": False}, None), (200, {}, "3 min"), (7500, {}, "2 h 5 min")],
)
def test_a_late_notice_says_how_late(age_s, values, late):
    said = [line for line in notice(age_s=age_s, **values).body.splitlines() if "late" in line]
    assert said == ([f"This notice is late: that was {late} ago."] if late else [])


@pytest.fixture
async def hook(monkeypatch):
    """A web service that keeps each request's body. `answer` gives its response."""

    async def take(request):
        hook.bodies.append(body := json.loads(await request.text()))
        return await hook.answer(request, body)

    async def accept(request, body):
        return web.json_response({"requestId": "1"})

    monkeypatch.setenv("no_proxy", "127.0.0.1")
    runner = web.ServerRunner(web.Server(take, access_log=None), shutdown_timeout=0.1)
    await runner.setup()
    await web.TCPSite(runner, "127.0.0.1", 0).start()
    yield (hook := SimpleNamespace(bodies=[], answer=accept, port=runner.addresses[0][1]))
    await runner.cleanup()


async def until(condition):
    async with asyncio.timeout(60):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.005)


async def sent(notifier, count):
    await until(lambda: notifier.report()["duty"]["sent"] >= count)


async def to_each_target(url, one=None):
    receiver = Receiver("duty", settings(), url)
    return [await receiver.send(target, one or notice()) for target in receiver.targets]


@pytest.fixture
def pagers(hook, monkeypatch):
    """Each paging service's address is that of the hook."""
    url = f"http://127.0.0.1:{hook.port}/"
    for lookup in (opsgenie.OPSGENIE_API_LOOKUP, jira.JIRA_API_LOOKUP, pagerduty.PAGERDUTY_API_LOOKUP):
        monkeypatch.setitem(lookup, "us", url)
    for plugin in (splunk.NotifySplunk, pagertree.NotifyPagerTree, signl4.NotifySIGNL4):
        monkeypatch.setattr(plugin, "notify_url", url)
    return hook


@pytest.mark.parametrize(
    ("url", "key", "says"),
    [
        ("opsgenie://key/@ann/@bob?alias=own", "alias", "responders"),
        ("opsgenie://key/@ann?action=note", "alias", "responders"),
        ("jira://key/@ann/@bob", "alias", "responders"),
        ("jira://key/@ann?:warning=close", "alias", "responders"),
        ("splunk://team@key", "entity_id", "CRITICAL"),
        ("pagertree://int_abcdefgh?thirdparty=own", "id", "create"),
        ("signl4://secret?external_id=own", "X-S4-ExternalID", "Earthquake"),
        ("pagerduty://route@key", None, "critical"),
    ],
)
async def test_each_notice_opens_an_alert_of_its_own_and_a_repeat_does_not(pagers, url, key, says):
    second, revised = notice(earthquake(id="second")), notice(earthquake(revision=1), "changed")
    for one in (notice(), second, revised, notice(earthquake(revision=2), "withdrawn"), notice()):
        assert set(await to_each_target(url, one)) == {"taken"}
    targets = max(1, url.count("/@"))
    assert len(pagers.bodies) == 5 * targets
    assert all(says in str(body) for body in pagers.bodies[: 3 * targets])
    assert "RECOVERY" not in str(pagers.bodies)
    if key:
        assert len({body[key] for body in pagers.bodies}) == 4 * targets
        assert all(body[key].startswith("own") for body in pagers.bodies) == ("own" in url)


@pytest.mark.parametrize(
    "url",
    [
        "ntfy://HOST/good/closed/fine?mode=private",
        "ntfy://HOST?mode=private&to=good,closed,fine&optional=yes&retry=2",
        "bark://HOST/good/closed/fine",
        "rocket://web/token@HOST/#good/@closed/#fine",
    ],
)
async def test_each_target_has_its_own_outcome(hook, url):
    async def answer(request, body):
        return web.json_response({}, status=403 if "closed" in str(body) else 200)

    hook.answer = answer
    outcomes = await to_each_target(url.replace("HOST", f"127.0.0.1:{hook.port}"))
    assert Counter(outcomes) == {"taken": 2, "refused": 1}
    assert [sum(name in str(body) for body in hook.bodies) for name in ("good", "closed", "fine")] == [1, 1, 1]


async def test_a_failure_among_targets_that_cannot_be_parted_is_of_unknown_outcome(hook):
    async def answer(request, body):
        return web.json_response({}, status=403 if "closed" in str(body) else 200)

    hook.answer = answer
    assert await to_each_target(f"hassio://127.0.0.1:{hook.port}/a.long.token/phone:good,closed") == ["unknown"]


def test_a_target_keeps_its_name_when_the_rest_of_the_url_changes():
    urls = ("ntfy://a:old@127.0.0.1/good?mode=private", "ntfy://a:new@127.0.0.1/other/good?mode=private&priority=max")
    before, after = (set(Receiver("duty", settings(), url).targets) for url in urls)
    assert (len(before), len(after), before < after) == (1, 2, True)


async def test_each_mail_address_gets_one_mail_from_a_slow_server(monkeypatch):
    delivered = []

    async def serve(reader, writer):
        recipients = []
        writer.write(b"220 ready\r\n")
        while line := (await reader.readline()).lower():
            if line.startswith(b"rcpt") and b"closed" not in line:
                recipients.append(line.split(b"<")[1].split(b"@")[0].decode())
            if line.startswith(b"data"):
                writer.write(b"354 go on\r\n")
                await reader.readuntil(b"\r\n.\r\n")
                delivered.extend(recipients)
                await asyncio.sleep(2.2 * (len(delivered) == 1))
            writer.write(b"550 no\r\n" if b"closed" in line else b"250 ok\r\n")
        writer.close()

    monkeypatch.setattr(NotifyEmail, "socket_connect_timeout", 2)
    monkeypatch.setattr(socket, "getfqdn", lambda: "localhost")
    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        url = f"mailto://127.0.0.1:{server.sockets[0].getsockname()[1]}?smtp=127.0.0.1&from=rtpol@example.org"
        outcomes = await to_each_target(f"{url}&to=ann@example.org,closed@example.org&cc=bob@example.org")
    assert (Counter(outcomes), sorted(delivered)) == ({"taken": 2, "refused": 1}, ["ann", "bob"])


@pytest.mark.parametrize("query", ["", "?rto=0.05"])
async def test_an_answer_after_apprises_time_out_is_no_refusal(hook, monkeypatch, query):
    async def answer(request, body):
        await asyncio.sleep(0.2)
        return web.Response()

    monkeypatch.setattr(URLBase, "socket_read_timeout", 0.05)
    hook.answer = answer
    assert await to_each_target(f"json://127.0.0.1:{hook.port}/{query}") == ["taken"]


async def test_answers_that_never_end_leave_no_thread(hook):
    async def trickle(request, body):
        await (response := web.StreamResponse()).prepare(request)
        with suppress(ConnectionError):
            while True:
                await response.write(b" ")
                await asyncio.sleep(0.01)
        return response

    receiver = Receiver("duty", settings(), f"json://127.0.0.1:{hook.port}")
    accept, hook.answer = hook.answer, trickle
    for count in range(1, 13):
        sending = asyncio.create_task(receiver.send(*receiver.targets, notice()))
        await until(lambda count=count: len(hook.bodies) == count)
        sending.cancel()
        await until(lambda: all(thread.name != "notification" for thread in threading.enumerate()))
    hook.answer = accept
    assert await receiver.send(*receiver.targets, notice()) == "taken"


async def test_no_secret_is_stored_logged_or_reported(tmp_path, hook, caplog):
    async def answer(request, body):
        return web.Response(status=403 if "closed" in body["topic"] else 200)

    hook.answer = answer
    caplog.set_level(logging.DEBUG)
    url = f"ntfy://me:{SECRET}@127.0.0.1:{hook.port}/{SECRET}-good/{SECRET}-closed?mode=private"
    await (notifier := Notifier(tmp_path)).open()
    notifier.configure([Receiver("duty", settings(delay_s=0), url)])
    notifier.hear(earthquake(time=datetime.now(UTC)))
    await until(lambda: notifier.problems and notifier.report()["duty"]["sent"])
    assert notifier.problems == ["notifications.duty: the ntfy service did not take a notification for 1 of 2 targets"]
    await notifier.stop()
    stored = (tmp_path / "notifications.sqlite").read_text(errors="replace")
    assert ("abc123" in stored, "did not take" in caplog.text) == (True, True)
    assert SECRET not in stored + caplog.text


async def test_the_service_tells_of_what_was_waiting_when_it_stopped(tmp_path, hook):
    (tmp_path / "url").write_text(f"json://127.0.0.1:{hook.port}/{SECRET}")
    (tmp_path / "state").mkdir()
    with socket.socket() as no_broker:
        no_broker.bind(("127.0.0.1", 0))
        tables = {"notifications": {"duty": {"url_file": "url", "delay_s": 0}}, "filters": {}}
        config = Config.build(tables | {"mqtt": {"url": f"mqtt://127.0.0.1:{no_broker.getsockname()[1]}"}}, tmp_path)
        announcer = Announcer(Assignment(config, [], Share(), Share()), lambda task: None, lambda news: None)
        with (stored := earthquakes_database(tmp_path / "state")).transaction() as database:
            payload = to_json(now := earthquake(time=datetime.now(UTC)))
            database.execute("INSERT INTO earthquakes VALUES (?, ?, 1)", (now.id, payload))
        stored.disconnect()
        await announcer.open()
        announcer.start()
        await sent(announcer.notifier, 1)
        await announcer.earthquakes._publish([replace(now, revision=1, magnitude=4.0)])
        await sent(announcer.notifier, 2)
        await announcer.stop()
        await announcer.close()
    assert [message["title"].split(",")[0] for message in hook.bodies] == [
        "Earthquake: ML 3.1",
        "Earthquake revised: ML 4.0",
    ]
