"""Which messages a broker takes, which it refuses, and which are in doubt. This outlives a connection.

A broker may refuse with a reason code. Others hang up on a denied topic or a message that is too large, and at first
that looks like a broken link. So a hang-up refuses nothing. It only raises a doubt, which `Prober` settles.

| What happened | In doubt, until the broker has taken one like it |
|---|---|
| One hang-up | Nothing |
| Two in a row, with anything at QoS 0 on its way | Every message at QoS 0, since those are never answered |
| Two in a row, with the same topic unanswered | Every message, until that topic is taken |
| A hang-up while a topic is refused | The same |
"""

import logging
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

from rtpol._publish.message import Message
from rtpol._publish.mqtt.flow import Sizes, blamable_bytes

log = logging.getLogger(__name__)

_HANG_UPS_TO_DOUBT = 2  # any break of a link leaves something unanswered once
_FAILED_PROBES_TO_REFUSE = 3  # in a row, so that a link that breaks often is unlikely to be taken for a refusal
_FIRST_RETRY_S, _LAST_RETRY_S = 2.0, 16.0  # the pause doubles while each try costs the broker a connection
_RETRIED_TOPICS = 8  # in a round, of the urgent ones and again of the others
_UNUSED_S = 600.0  # many times the usual interval of the messages that are not kept


class Refusal(NamedTuple):
    message: Message  # to try again with
    reason: str
    least_bytes: int = 0  # smaller messages on the topic may pass


class Access:
    """Times named `now_s` are monotonic. Sizes are those of `blamable_bytes`."""

    def __init__(self) -> None:
        self.refused: dict[str, Refusal] = {}  # by topic; the one tried longest ago is first
        self.sizes = Sizes()
        self._retry_at_s = 0.0
        self._pause_s = _FIRST_RETRY_S
        self._taken_bytes: dict[str, int] = {}  # by topic, the largest since the last hang-up
        self._suspect_bytes: dict[str, int] = {}  # by topic
        self._hang_ups: Counter[tuple[str, int]] = Counter()  # in a row, by topic and size
        self._hang_ups_at_qos_0 = 0
        self._failed_probes: Counter[str] = Counter()
        self._dropped_at_s: dict[str, float] = {}  # by topic, for those whose messages are not kept
        self._taken_levels: set[str] = set()  # the parts of topics, such as a filter's name or a station's code
        self._refused_levels: set[str] = set()

    @property
    def may_hang_up(self) -> bool:
        return bool(self._suspect_bytes) or self._hang_ups_at_qos_0 >= _HANG_UPS_TO_DOUBT

    def refuses(self, topic: str, size_bytes: int = 0) -> bool:
        return topic in self.refused and size_bytes >= self.refused[topic].least_bytes

    def doubts(self, message: Message) -> bool:
        if not self._suspect_bytes and (message.qos or self._hang_ups_at_qos_0 < _HANG_UPS_TO_DOUBT):
            return False
        return self._taken_bytes.get(message.topic, -1) < blamable_bytes(message.payload)

    def probe_order(self, message: Message) -> tuple[int, bool]:
        """A rule often covers a whole station or filter, so topics that are least like the refused ones go first."""
        return len(self._refused_levels.intersection(message.topic.split("/"))), not message.urgent

    def accept(self, message: Message) -> None:
        """The broker has taken it."""
        topic, size_bytes = message.topic, blamable_bytes(message.payload)
        if topic not in self._taken_bytes:
            self._taken_levels.update(levels := topic.split("/"))
            self._refused_levels.difference_update(levels)
        self._taken_bytes[topic] = max(size_bytes, self._taken_bytes.get(topic, 0))
        self._hang_ups.pop((topic, size_bytes), None)
        if self._suspect_bytes.get(topic, 0) <= size_bytes:
            self._suspect_bytes.pop(topic, None)
            self._failed_probes.pop(topic, None)
        if self.refuses(topic, size_bytes):
            log.info("the broker now takes %s", topic)
            del self.refused[topic]
            self._pause_s = _FIRST_RETRY_S

    def refuse(self, refusal: Refusal, now_s: float) -> None:
        topic = refusal.message.topic
        if not self.refused:
            log.error("the broker refuses %s: %s", topic, refusal.reason)
            self._retry_at_s = now_s + self._pause_s
        if not self.refuses(topic, refusal.least_bytes):
            self.refused[topic] = refusal
            self._refused_levels |= set(topic.split("/")) - self._taken_levels

    def note_dropped(self, topic: str, now_s: float) -> None:
        self._dropped_at_s[topic] = now_s

    def forget_unused(self, now_s: float) -> None:
        """A refusal harms nothing if its topic's messages are not kept, and no more of them are made."""
        for topic in [topic for topic, at_s in self._dropped_at_s.items() if now_s - at_s > _UNUSED_S]:
            for by_topic in (self._dropped_at_s, self._suspect_bytes, self.refused):
                by_topic.pop(topic, None)

    def hang_up(self, unanswered: Iterable[Message], at_qos_0: bool) -> None:
        """The main connection has ended. `at_qos_0`: whether the broker may not have read all such messages."""
        keys = {(message.topic, blamable_bytes(message.payload)) for message in unanswered}
        self._hang_ups = Counter({key: self._hang_ups[key] + 1 for key in keys})
        self._hang_ups_at_qos_0 = self._hang_ups_at_qos_0 + 1 if at_qos_0 else 0
        self._suspect_bytes |= dict(sorted(key for key in keys if self._hang_ups[key] >= _HANG_UPS_TO_DOUBT))
        self._suspect_bytes |= {topic: refusal.least_bytes for topic, refusal in self.refused.items()}
        self._taken_bytes.clear()  # the broker's rules may have changed
        self._taken_levels.clear()

    def fail_probe(self, message: Message, now_s: float) -> None:
        """A connection has ended with nothing but this message on its way."""
        topic, size_bytes = message.topic, blamable_bytes(message.payload)
        self._failed_probes[topic] += 1
        if self._failed_probes[topic] >= _FAILED_PROBES_TO_REFUSE:
            reason = "it hangs up on it; see its access list"
            if size_bytes:
                reason = f"it hangs up on a message of {size_bytes} bytes; see its access list and its size limit"
            if topic not in self.refused:
                self.sizes.forget_limit()
            self.refuse(Refusal(message, reason, size_bytes), now_s)
        if self.refuses(topic, size_bytes):
            del self._failed_probes[topic]
            self._suspect_bytes[topic] = self.refused[topic].least_bytes

    def retries(self, now_s: float) -> list[Message]:
        """Messages for a few of the refused topics in turn, if it is time."""
        if not self.refused or now_s < self._retry_at_s:
            return []
        messages = [refusal.message for refusal in self.refused.values()]
        due = [message for message in messages if message.urgent][:_RETRIED_TOPICS]
        due += [message for message in messages if not message.urgent][:_RETRIED_TOPICS]
        for message in due:
            self.refused[message.topic] = self.refused.pop(message.topic)
        if self._suspect_bytes:
            self._pause_s = min(2 * self._pause_s, _LAST_RETRY_S)
        self._retry_at_s = now_s + self._pause_s
        return due
