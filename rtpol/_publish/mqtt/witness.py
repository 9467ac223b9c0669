"""Proof that a broker passes our messages on, for where its acknowledgement proves nothing.

On version 3.1.1, and at QoS 0 and 2, a message that an access list or a size limit discards looks like any other. So
some messages are trials: we subscribe to the topic, and must hear them again.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from typing import NamedTuple

from rtpol._publish.mqtt.client import Client
from rtpol._publish.mqtt.flow import Sizes

log = logging.getLogger(__name__)

_SENSOR_LEVELS = 4  # NET/STA/LOC/BI
_ECHO_S = 2.0  # after the broker has read the message; shorter than the usual `resend_s`
_AGAIN_S, _AGAIN_IN_DOUBT_S = 60.0, 5.0
_DOUBT_S = 600.0  # how long only a message as large as the lost one can lift a doubt


class _Doubt(NamedTuple):
    topic: str
    size_bytes: int
    since_s: float


class Witness:
    """Tries each kind of topic every minute, and each message that is the largest of its kind in that minute.

    If a waveform is lost while other messages were heard, it may be too large: `sizes` learns so, and it is resent.
    """

    def __init__(self, client: Client, sizes: Sizes, resend: Callable[[], None]) -> None:
        self._client, self._sizes, self._resend = client, sizes, resend
        self._tried: dict[str, tuple[float, int]] = {}  # by kind: since when, and the largest size
        self._awaited: dict[tuple[str, bytes], asyncio.Future[None]] = {}
        self._doubts: dict[str, _Doubt] = {}
        self._has_heard = False
        self._trials: set[asyncio.Task[None]] = set()

    @property
    def problems(self) -> list[str]:
        return [_describe(doubt) for doubt in self._doubts.values()]

    @property
    def is_waiting(self) -> bool:
        return self._has_heard and bool(self._awaited)

    @property
    def unheard(self) -> list[bytes]:
        return [payload for (_, payload), echo in self._awaited.items() if not echo.done()]

    def before_sending(self, topic: str, payload: bytes) -> None:
        kind, now_s = _kind(topic), time.monotonic()
        since_s, largest = self._tried.get(kind, (now_s, 0))
        if now_s - since_s > (_AGAIN_IN_DOUBT_S if kind in self._doubts else _AGAIN_S):
            since_s, largest = now_s, 0
        if len(payload) > largest and (topic, payload) not in self._awaited:
            self._tried[kind] = since_s, len(payload)
            self._awaited[topic, payload] = asyncio.get_running_loop().create_future()
            self._client.follow(topic)
            self._trials.add(trial := asyncio.create_task(self._await_echo(kind, topic, payload)))
            trial.add_done_callback(self._trials.discard)

    def hear(self, topic: str, payload: bytes) -> None:
        if self._awaited and (echo := self._awaited.get((topic, payload))) and not echo.done():
            self._has_heard = True
            echo.set_result(None)

    def close(self) -> None:
        for trial in self._trials:
            trial.cancel()

    async def _await_echo(self, kind: str, topic: str, payload: bytes) -> None:
        echo = self._awaited[topic, payload]
        await self._client.fence()
        await asyncio.wait([echo], timeout=_ECHO_S)
        if not echo.done():
            await self._client.fence()  # this process may have been too busy to read it
        del self._awaited[topic, payload]
        self._client.unfollow(topic)
        doubt, now_s = self._doubts.get(kind), time.monotonic()
        if not echo.done() and self._has_heard and self._sizes.halve(payload):
            self._resend()
            return
        self._sizes.accept(payload)
        if echo.done():
            if doubt and (len(payload) >= doubt.size_bytes or now_s - doubt.since_s > _DOUBT_S):
                del self._doubts[kind]
        else:
            self._doubts[kind] = _Doubt(topic, len(payload), now_s)
            if not doubt:
                log.error("the broker %s", _describe(self._doubts[kind]))


def _kind(topic: str) -> str:
    """The topic without its sensor."""
    return topic.rsplit("/", _SENSOR_LEVELS)[0] if topic.count("/") > _SENSOR_LEVELS else topic


def _describe(doubt: _Doubt) -> str:
    return (
        f"did not pass on {doubt.topic} ({doubt.size_bytes} bytes), so such messages may be lost: see that its access "
        "list lets us write and read the topic, and that its size limit allows it"
    )
