"""`rtpol.subscribe`: what a daemon publishes, as typed objects, each once."""

import io
import logging
import queue
import ssl
from collections import defaultdict
from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from typing import Any, Self

import paho.mqtt.client as paho
from obspy import Stream, Trace, read
from paho.mqtt.enums import CallbackAPIVersion

from rtpol._core.errors import DataError, RtpolError, SettingsError
from rtpol._core.results.earthquake import Earthquake
from rtpol._core.results.trigger import Trigger
from rtpol._core.types import NS
from rtpol._formats.payloads import earthquake_from_json, trigger_from_json
from rtpol._publish.broker import BrokerUrl
from rtpol._publish.repeats import Coverage, SeenRevisions
from rtpol._publish.topics import Topics

log = logging.getLogger(__name__)

_CONNECT_S = 10.0
_MOST_WAITING = 10_000  # messages; beyond that, waveforms are dropped with a warning


def subscribe(
    url: str = "mqtt://127.0.0.1:1883",
    *,
    prefix: str = "rtpol",
    triggers: bool = True,
    earthquakes: bool = True,
    filters: str | Iterable[str] = (),
    session: str | None = None,
    username: str | None = None,
    password: str | None = None,
    tls: ssl.SSLContext | None = None,
    idle_s: float | None = None,
) -> "Subscriber":
    """Connect to a daemon's broker, and return an iterator of Trigger, Earthquake and obspy.Stream objects.

    Repeats, and revisions older than one already given, are left out. It reconnects by itself.

    `filters` names the filters whose waveforms are wanted; each trace has that name in `stats.filter`. With `session`,
    a name of your choice, the broker keeps messages while you are away. With `idle_s`, iteration ends after that long
    a silence.
    """
    topics = Topics(prefix.strip("/"))
    names = [filters] if isinstance(filters, str) else list(filters)
    if odd := [name for name in (prefix, *names) if not name or set("+#") & set(name)]:
        raise SettingsError(f"{odd[0]!r:.80} cannot be a prefix or a filter's name")
    wanted = [topics.all_triggers] * triggers + [topics.earthquake] * earthquakes
    wanted += [f"{topics.prefix}/waveform/{name}/#" for name in names]
    if not wanted:
        raise SettingsError("there is nothing to subscribe to: ask for triggers, earthquakes or filters")
    broker = BrokerUrl.parse(url)
    client = paho.Client(
        CallbackAPIVersion.VERSION2,
        session or "",
        clean_session=not session,
        transport="websockets" if broker.uses_websockets else "tcp",
        manual_ack=True,
    )
    client.username_pw_set(username, password)
    client.ws_set_options(broker.path)
    if broker.uses_tls:
        client.tls_set_context(tls)
    elif tls:
        raise SettingsError(f"tls needs a URL that starts with mqtts:// or wss://, found {broker}")
    return Subscriber(client, broker, topics.prefix, wanted, idle_s)


class Subscriber:
    """Get one from `subscribe`. Iterate over it, and close it or use it in a `with` block."""

    def __init__(self, client: paho.Client, url: BrokerUrl, prefix: str, topics: list[str], idle_s: float | None):
        self._client, self._url, self._prefix, self._topics, self._idle_s = client, url, prefix, topics, idle_s
        self._waiting: queue.Queue[paho.MQTTMessage | None] = queue.Queue()
        self._unconfirmed: paho.MQTTMessage | None = None
        self._revisions = SeenRevisions()
        self._coverage: defaultdict[tuple[str, str], Coverage] = defaultdict(Coverage)
        self._ready: Future[None] = Future()
        client.on_connect, client.on_subscribe, client.on_message = self._connected, self._subscribed, self._heard
        client.reconnect_delay_set(1, 10)
        try:
            client.connect(*url.address)
            client.loop_start()
            self._ready.result(_CONNECT_S)
        except (OSError, RtpolError) as error:
            self.close()
            raise RtpolError(f"cannot subscribe at {url}: {str(error) or 'it did not answer in time'}") from None

    def __iter__(self) -> Iterator[Trigger | Earthquake | Stream]:
        while True:
            self._confirm()
            try:
                self._unconfirmed = message = self._waiting.get(timeout=self._idle_s)
            except queue.Empty:
                return
            if message is None:
                self._waiting.put(None)
                return
            try:
                found = self._news(message.topic.removeprefix(f"{self._prefix}/"), bytes(message.payload))
            except DataError as error:
                log.warning("a message on %r is ignored: %s", message.topic, error)
                continue
            if found:
                yield found

    def close(self) -> None:
        """It may be called from another thread, which ends the iteration."""
        self._client.disconnect()
        self._client.loop_stop()
        self._waiting.put(None)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self._confirm()
        self.close()

    def _confirm(self) -> None:
        """Only once the caller has dealt with a message, so that a session gets it again after a crash."""
        if message := self._unconfirmed:
            self._unconfirmed = None
            self._client.ack(message.mid, message.qos)

    def _news(self, topic: str, payload: bytes) -> Trigger | Earthquake | Stream | None:
        if topic.startswith("waveform/"):
            return Stream([new for trace in _traces(payload) for new in self._new_parts(topic, trace)])
        found = earthquake_from_json(payload) if topic == "earthquake" else trigger_from_json(payload)
        return found if self._revisions.is_news(found.id, found.revision) else None

    def _new_parts(self, topic: str, trace: Trace) -> Iterator[Trace]:
        stats = trace.stats
        stats.filter = topic.split("/")[1]
        for part in self._coverage[topic, trace.id].claim(stats.starttime.ns, len(trace), NS / stats.sampling_rate):
            new = Trace(header=stats.copy())
            new.data = trace.data[part]
            new.stats.starttime += part.start * stats.delta
            yield new

    def _connected(self, client: paho.Client, userdata: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            self._refused(f"the broker refused the connection: {reason}")
        else:
            client.subscribe([(topic, 1) for topic in self._topics])

    def _subscribed(self, client: paho.Client, userdata: Any, number: int, reasons: Any, properties: Any) -> None:
        if refused := [topic for topic, reason in zip(self._topics, reasons, strict=False) if reason.is_failure]:
            self._refused(f"the broker refused {refused[0]}")
        elif not self._ready.done():
            self._ready.set_result(None)

    def _refused(self, text: str) -> None:
        if self._ready.done():
            log.warning("%s: %s", self._url, text)
        else:
            self._ready.set_exception(RtpolError(text))

    def _heard(self, client: paho.Client, userdata: Any, message: paho.MQTTMessage) -> None:
        if self._waiting.qsize() < _MOST_WAITING or not message.topic.startswith(f"{self._prefix}/waveform/"):
            self._waiting.put(message)
        else:
            log.warning("%d messages wait to be read, so one on %r is dropped", _MOST_WAITING, message.topic)
            client.ack(message.mid, message.qos)


def _traces(payload: bytes) -> list[Trace]:
    try:
        return [trace for trace in read(io.BytesIO(payload), format="MSEED") if trace.stats.sampling_rate > 0]
    except Exception as error:  # ObsPy raises many kinds
        raise DataError(f"not miniSEED: {error!r:.200}") from None
