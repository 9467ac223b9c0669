import pytest
from paho.mqtt import MQTTException, publish

from tests.support.rig import wait_for
from tests.system.deploy.mosquitto import PASSWORDS, start_mosquitto

WRITER = {"username": "rtpol", "password": PASSWORDS["RTPOL_MQTT_PASSWORD"]}
READER = {"username": "reader", "password": PASSWORDS["READER_MQTT_PASSWORD"]}


def send(broker, auth, *payloads):
    messages = [("rtpol/event", payload, 1) for payload in payloads]
    publish.multiple(messages, "127.0.0.1", broker.port, auth=auth and dict(auth))


def reader(rig, broker):
    return rig.subscriber(broker.port, prepare=lambda client: client.username_pw_set(**READER))


def test_only_rtpol_may_publish(rig):
    broker = start_mosquitto(rig)
    heard = reader(rig, broker)
    for auth in (None, WRITER | {"password": "wrong"}):
        with pytest.raises(MQTTException, match=r"(?i)not authori"):
            send(broker, auth, b"stranger")
    send(broker, READER, b"reader")
    send(broker, WRITER, b"rtpol")
    assert wait_for(lambda: heard.payloads("event"), broker.log) == [b"rtpol"]
    assert WRITER["password"] not in (rig.folder / "mosquitto/passwords").read_text()


def test_an_absent_subscriber_loses_nothing_though_the_broker_crashes(rig):
    broker = start_mosquitto(rig)
    heard = reader(rig, broker)
    heard.kill()
    payloads = [b"message %d" % number for number in range(1500)]
    send(broker, WRITER, *payloads)
    saved = rig.folder / "mosquitto/mosquitto.db"
    for _ in range(2):  # the second save began after the last message
        saved.unlink(missing_ok=True)
        wait_for(saved.exists, broker.log)
    broker.kill()
    broker.start()
    heard.client.reconnect()
    heard.client.loop_start()
    wait_for(lambda: len(heard.messages) >= len(payloads), broker.log)
    assert heard.payloads("event") == payloads
