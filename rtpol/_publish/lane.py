"""Where each of an outbox's urgent messages, or each of its waveforms, has got to."""

from collections import deque

from rtpol._publish.message import Message


class MessageLane:
    def __init__(self, urgent: bool) -> None:
        self.urgent = urgent
        self.queue: deque[Message] = deque()  # only in memory, and newer than all that waits on disk
        self.queue_bytes = 0
        self.ahead: deque[Message] = deque()  # read from disk
        self.read_to = 0
        self.on_disk = True  # whether anything after `read_to` may be there
        self.taken: dict[int, Message] = {}
        self.acknowledged: deque[Message] = deque()
        self.acknowledged_bytes = 0
        self.forgotten: list[Message] = []  # still to be removed from disk
        self.refused: list[Message] = []  # held, and still to be written
        self.held = 0
        self.passed: set[int] = set()  # on disk but already sent, as of the last release

    @property
    def sent(self) -> list[Message]:
        return [*self.acknowledged, *self.taken.values()]

    def pop(self) -> Message:
        message = self.queue.popleft()
        self.queue_bytes -= len(message.payload)
        return message
