"""Delivery to Mosquitto with the limits and access lists that real ones have, on version 5 and on 3.1.1."""

import asyncio
import gc
import signal
import time
from pathlib import Path

import aiomqtt
import numpy as np
import pytest

from rtpol import RtpolError
from rtpol._cli.watch import watch
from rtpol._core.sensors.record import SensorId
from rtpol._formats.miniseed import encode
from rtpol._publish.broker import Broker, BrokerUrl
from rtpol._publish.embedded import embedded_broker
from rtpol._publish.message import Message
from rtpol._publish.mqtt import MqttDelivery, Presence, TopicSubscription, connect, round_trip, witness
from rtpol._publish.outbox import Outbox
from tests.support.mqtt_relay import MqttRelay
from tests.support.peers import until
from tests.support.rig import MOSQUITTO, free_port

pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")

WAVEFORM, TRIGGER, STATUS = "rtpol/waveform/f/XX/A/00/HH", "rtpol/trigger/XX/A/00/HH", "rtpol/status/one"
PRESENCE = Presence(STATUS, lambda: b'"online"', b'"offline"')
on_both = pytest.mark.parametrize("version", [5, 3])


class Site:
    """A broker, a subscriber, and deliveries that reach the broker through a relay."""

    def __init__(self, rig, settings, version, access, queued):
        self.folder, self.deliveries = rig.folder, []
        self.allow(access)
        self.mosquitto = rig.mosquitto(f"allow_anonymous true\nacl_file {rig.folder}/acl\n{settings}")
        if queued:
            conf = self.mosquitto.command[-1]
            Path(conf).write_text(Path(conf).read_text() + f"max_queued_messages {queued}\n")
            self.mosquitto.kill()
            self.mosquitto.start()
        self.heard = rig.subscriber(self.mosquitto.port)
        self.relay = rig.add(MqttRelay(self.mosquitto.port))
        self.relay.refuses_mqtt_5 = version == 3
        self.broker = Broker(BrokerUrl.parse(f"mqtt://127.0.0.1:{self.relay.port}"), timeout_s=30)

    def allow(self, access):
        (self.folder / "acl").write_text(f"topic read #\ntopic readwrite {access}\n")

    def deliver(self, *options, name=None):
        name = name or f"client{len(self.deliveries)}"
        outbox = Outbox(self.folder / f"outbox{len(self.deliveries)}", 2**28, 60, time.monotonic)
        self.deliveries.append(delivery := MqttDelivery(outbox, self.broker, name, *options))
        delivery.start()
        return delivery

    def records(self):
        """Each in the place of its last copy."""
        return list(dict.fromkeys(records(self.heard.payloads("waveform"))[::-1]))[::-1]


@pytest.fixture
async def site(rig, monkeypatch):
    monkeypatch.setattr("rtpol._publish.delivery._MAX_RETRY_S", 0.2)
    monkeypatch.setattr("rtpol._publish.mqtt.access._FIRST_RETRY_S", 0.1)
    monkeypatch.setattr("rtpol._publish.mqtt.access._LAST_RETRY_S", 0.4)
    monkeypatch.setattr("rtpol._publish.mqtt.delivery._SUBSCRIBE_AGAIN_S", 0.2)
    monkeypatch.setattr("rtpol._publish.mqtt.prober._CONNECT_AGAIN_S", 0.01)
    monkeypatch.setattr("rtpol._publish.mqtt.prober._LOOK_S", 0.05)
    monkeypatch.setattr(witness, "_ECHO_S", 0.3)
    sites = []

    def make(settings="", version=5, access="#", queued=1000):
        sites.append(Site(rig, settings, version, access, queued))
        return sites[-1]

    yield make
    for delivery in (delivery for each in sites for delivery in each.deliveries):
        await delivery.stop(0)


def records(payloads):
    return [payload[at : at + 512] for payload in payloads for at in range(0, len(payload), 512)]


def queue(delivery, count, seconds=70, qos=1):
    samples = np.random.default_rng(0).normal(size=(3, 100 * seconds))
    sensor = SensorId("XX", "A", "CO", "HH")
    payloads = [encode(sensor, "ZNE", n * seconds * 10**9, 100.0, samples) for n in range(count)]
    for payload in payloads:
        delivery.outbox.put(Message(WAVEFORM, payload, qos))
    return records(payloads)


def problems(delivery):
    return " ".join(delivery.report()["problems"])


@pytest.mark.parametrize("queued", [1000, 0], ids=["", "hanging up"])  # at 0, some releases hang up after a refusal
async def test_a_denied_topic_is_named_holds_up_no_other_and_loses_nothing(site, queued):
    site = site(queued=queued, access="rtpol/trigger/#")
    delivery = site.deliver()
    sent = queue(delivery, 50, seconds=5)
    await until(lambda: delivery.report()["refused"])
    assert WAVEFORM in problems(delivery) and "Not authorized" in problems(delivery)
    delivery.outbox.put(Message(TRIGGER, b"{}", urgent=True))
    await until(lambda: site.heard.payloads("trigger") and not delivery.report()["refused"])
    assert delivery.report()["queues"]["waveform"] == 50
    site.allow("#")
    site.mosquitto.send(signal.SIGHUP)
    await until(lambda: site.records() == sent and not delivery.outbox.waiting)
    assert problems(delivery) == ""


async def test_a_refusal_with_a_reason_is_tried_again_without_a_second_connection(site):
    site = site(access="rtpol/trigger/#")
    delivery = site.deliver()
    queue(delivery, 1, seconds=1)
    await until(lambda: site.relay.published.count(WAVEFORM) >= 3)
    assert site.relay.connections == 1


@pytest.mark.parametrize(("version", "qos"), [(5, 1), (3, 1), (5, 0), (5, 2)])
@pytest.mark.parametrize("most_connections", [2, 1])
async def test_a_hang_up_over_a_topic_is_named_holds_up_no_other_and_loses_nothing(
    site, version, qos, most_connections
):
    site = site(version=version)
    site.relay.denied_topics, site.relay.most_connections = (WAVEFORM,), most_connections
    delivery, allowed = site.deliver(PRESENCE), [b"%d" % number for number in range(100)]
    denied = queue(delivery, 3, qos=qos)
    for payload in allowed:
        delivery.outbox.put(Message("rtpol/other", payload, qos))
    await until(lambda: set(site.heard.payloads("other")) == set(allowed))
    await until(lambda: f"refuses {WAVEFORM}: it hangs up" in problems(delivery))
    delivery.outbox.put(Message(TRIGGER, b"{}", urgent=True))
    await until(lambda: site.heard.payloads("trigger"))
    site.relay.denied_topics = ()
    await until(lambda: site.records() == denied and not delivery.outbox.waiting)
    await until(lambda: delivery.connected and not problems(delivery))


@pytest.mark.parametrize("kind", ["trigger", "station", "polarization"])
async def test_hang_ups_over_many_topics_of_any_kind_leave_the_main_connection_standing(site, kind):
    site = site()
    site.relay.denied_topics = (f"rtpol/{kind}/XX/",)
    delivery, denied = site.deliver(PRESENCE), [f"rtpol/{kind}/XX/S{number}/00/HH" for number in range(5)]
    topics = [*denied, f"rtpol/{kind}/YY/S0/00/HH"]

    def offer():
        for topic in topics:
            if kind == "trigger":
                delivery.outbox.put(Message(topic, b"{}", urgent=True))
            elif kind == "station":
                delivery.outbox.put_retained(topic, b"{}")
            else:
                delivery.outbox.put_fleeting(Message(topic, b"{}", qos=0))

    def are_named():
        if kind == "polarization" and not delivery.report()["queues"]["fleeting"]:
            offer()
        return f"refuses {', '.join(denied)}:" in problems(delivery)

    offer()
    await until(are_named)
    connections, tried = delivery.report()["connections"], len(site.relay.published)
    offer()
    sent = queue(delivery, 2)
    await until(lambda: site.records() == sent and site.heard.payloads(f"{kind}/YY"))
    await until(lambda: set(denied) <= set(site.relay.published[tried:]))
    assert delivery.report()["connections"] == connections
    site.relay.denied_topics = ()
    await until(lambda: not problems(delivery) and not delivery.outbox.waiting)
    assert set(denied) <= {topic for topic, _ in site.heard.messages}


async def test_a_refusal_of_messages_that_are_not_kept_lapses_once_none_is_made(site, monkeypatch):
    site = site()
    site.relay.denied_topics = ("rtpol/polarization",)
    delivery = site.deliver()
    for connections in (1, 2, 3):
        await until(lambda count=connections: delivery.connected and delivery.report()["connections"] == count)
        delivery.outbox.put_fleeting(Message("rtpol/polarization", b"{}", qos=0))
    await until(lambda: "rtpol/polarization" in problems(delivery))
    assert "not kept" in problems(delivery)
    monkeypatch.setattr("rtpol._publish.mqtt.access._UNUSED_S", 0)
    await until(lambda: not problems(delivery))


async def test_a_link_that_breaks_at_the_same_message_for_a_while_is_not_taken_for_a_refusal(site, caplog):
    site = site()
    site.relay.denied_topics, site.relay.denials_left = (TRIGGER,), 4
    delivery = site.deliver()
    delivery.outbox.put(Message(TRIGGER, b"{}", urgent=True))
    await until(lambda: site.heard.payloads("trigger") and not delivery.outbox.waiting)
    assert (site.relay.denials_left, "refuses" in caplog.text) == (0, False)


async def test_a_hang_up_over_subscribing_is_named_until_it_is_allowed(site):
    site = site(version=3)
    site.relay.denies_subscribing = True
    delivery = site.deliver(PRESENCE)
    sent = queue(delivery, 2, seconds=5)
    await until(lambda: site.records() == sent and "hangs up when we subscribe" in problems(delivery))
    site.relay.denies_subscribing = False
    await until(lambda: delivery.connected and not problems(delivery))


async def test_the_keepalive_that_the_broker_sets_is_used(site, monkeypatch):
    monkeypatch.setattr("rtpol._publish.mqtt.client._KEEPALIVE_S", 3600)
    site = site()
    site.relay.keepalive_s = 1
    site.deliver()
    await until(lambda: site.relay.pings)


@pytest.mark.parametrize(("version", "qos"), [(3, 1), (5, 0), (5, 2)])
async def test_a_denial_that_the_broker_does_not_admit_is_found_out(site, version, qos):
    site = site(version=version, access="rtpol/trigger/#")
    delivery = site.deliver()
    queue(delivery, 1, seconds=1, qos=qos)
    await until(lambda: WAVEFORM in problems(delivery))


@on_both
@pytest.mark.parametrize(
    ("limit", "queued"),
    [("max_packet_size 10000", 1000), ("message_size_limit 10000", 1000), ("message_size_limit 10000", 0)],
)
async def test_waveforms_are_cut_to_the_brokers_limit(site, version, limit, queued):
    site = site(limit, version, queued=queued)
    delivery = site.deliver(PRESENCE)
    await until(lambda: site.heard.payloads("status"))
    sent = queue(delivery, 3)
    await until(lambda: site.records() == sent and not delivery.outbox.waiting)
    assert problems(delivery) == ""


@pytest.mark.parametrize("limit", ["max_packet_size", "message_size_limit"])
async def test_a_message_that_cannot_be_cut_is_kept_and_named_and_the_next_goes_on(site, limit):
    site = site(f"{limit} 2000")
    delivery = site.deliver()
    for payload in (b"{}".ljust(3000), b"{}"):
        delivery.outbox.put(Message("rtpol/earthquake", payload, urgent=True))
    await until(lambda: set(site.heard.payloads("earthquake")) == {b"{}"} and delivery.outbox.waiting == 1)
    assert "rtpol/earthquake" in problems(delivery) and "3000 bytes" in problems(delivery)


@on_both
async def test_a_broker_without_retained_messages_serves(site, version):
    site = site("retain_available false", version)
    delivery = site.deliver(PRESENCE)
    sent = queue(delivery, 1)
    await until(lambda: site.records() == sent and site.heard.payloads("status") == [b'"online"'])
    assert (problems(delivery), delivery.report()["connections"]) == ("", 1)
    assert "retained" in str(await round_trip(site.broker, "rtpol")) or version == 3


@pytest.mark.parametrize("qos", [1, 0])
async def test_a_trigger_overtakes_the_waveforms_on_a_slow_link(site, qos):
    site = site()
    site.relay.upstream_bytes_per_s = 50_000
    delivery = site.deliver()
    queue(delivery, 20, qos=qos)
    await until(lambda: site.heard.payloads("waveform"))
    before = len(site.heard.messages)
    delivery.outbox.put(Message(TRIGGER, b"{}", urgent=True))
    await until(lambda: site.heard.payloads("trigger"))
    later = site.heard.messages[before:]
    ahead = later[: [topic for topic, _ in later].index(TRIGGER)]
    assert sum(len(payload) for _, payload in ahead) < 150_000  # of 2 MB
    site.relay.upstream_bytes_per_s = None


async def test_a_daemon_of_the_same_name_that_leaves_does_not_mark_us_offline(site):
    site = site()
    for count in (1, 2):
        second = site.deliver(PRESENCE)
        await until(lambda count=count: len(site.heard.payloads("status")) == count)
    await second.stop(1)
    await until(lambda: site.heard.payloads("status")[2:] == [b'"offline"', b'"online"'])


@on_both
async def test_what_was_heard_but_not_secured_comes_again(site, version):
    site, heard, secured = site(version=version), [], []

    async def secure():
        secured.append(len(heard))
        return heard[-1] != b"second" or heard.count(b"second") > 1

    subscription = TopicSubscription(["rtpol/trigger/#"], lambda _, payload: heard.append(payload), secure)
    listener = site.deliver(None, subscription, name="listener")
    await until(lambda: listener.connected)
    for count, payload in enumerate((b"first", b"second"), 1):
        site.heard.client.publish(TRIGGER, payload, qos=1)
        await until(lambda count=count: count in secured)
    await listener.stop(0)
    site.deliver(None, subscription, name="listener")
    await until(lambda: len(heard) == 3)
    assert heard == [b"first", b"second", b"second"]


@on_both
async def test_a_round_trip_names_what_is_wrong(site, version):
    site = site("message_size_limit 20000", version, access="rtpol/#")
    trip = await round_trip(site.broker, "rtpol")
    assert trip.version == {5: "5", 3: "3.1.1"}[version]
    assert "16 KiB in a message but not 96 KiB" in str(trip)
    with pytest.raises(RtpolError, match="access list"):
        await round_trip(site.broker, "other")


async def test_the_embedded_broker_is_spoken_to_in_its_own_version():
    url = BrokerUrl.parse(f"mqtt://127.0.0.1:{free_port()}")
    async with embedded_broker(url.address):
        assert (await round_trip(Broker(url), "rtpol")).version == "3.1.1"


async def test_leaving_at_any_moment_of_connecting_raises_nothing(site):
    site, complaints = site(), []
    asyncio.get_running_loop().set_exception_handler(lambda _, context: complaints.append(context))
    for turns in range(0, 40, 2):
        delivery = site.deliver(PRESENCE)
        for _ in range(turns):
            await asyncio.sleep(0 if turns < 20 else 0.0002)
        await delivery.disconnect()
    delivery = site.deliver()
    await until(lambda: delivery.connected)
    gc.collect()
    assert complaints == []


async def test_a_stored_backlog_is_not_sent_all_at_once(site):
    site = site()
    earlier = Outbox(site.folder / "outbox0", 2**28, 60, time.monotonic)
    for number in range(450):
        earlier.put(Message(WAVEFORM, b"%d" % number))
    await earlier.close()
    began_s = time.monotonic()
    site.deliver()
    await until(lambda: len(site.heard.messages) == 450)
    assert time.monotonic() - began_s > 0.9  # 150 at once, then 300 a second; a busy machine only adds to it


@on_both
async def test_watch_saves_what_is_delivered(site, version, capsys):
    site, said = site(version=version), []
    watching = asyncio.create_task(watch(site.broker, "rtpol", site.folder / "sds", everything=False))
    await until(lambda: said.append(capsys.readouterr().err) or "Watching" in "".join(said) or watching.done())
    sent = queue(site.deliver(), 2)
    await until(lambda: sorted(records(path.read_bytes() for path in site.folder.rglob("XX.A.*"))) == sorted(sent))
    watching.cancel()
    await asyncio.wait([watching])


async def test_a_broker_that_was_only_starting_still_gets_version_5(site):
    site = site()
    site.relay.hang_ups = 2
    async with connect(site.broker, will=aiomqtt.Will(STATUS, b"", retain=True)) as client:
        assert (client.gives_reasons, client.limits.retains) == (True, True)
