"""A message on its way out."""

from dataclasses import dataclass

_OVERHEAD_BYTES = 300  # the object, its numbers and its topic


@dataclass(slots=True, eq=False)
class Message:
    topic: str
    payload: bytes
    qos: int = 1
    urgent: bool = False  # it goes first and is never shed
    retain: bool = False
    number: int = 0  # its place in the outbox, or 0 if it is not to be kept
    stored: bool = False  # a copy is on disk, or is being written
    since_s: float = 0.0  # when it was queued, and later when it was acknowledged
    cause_s: float | None = None  # when the record that decided it arrived

    @property
    def memory_bytes(self) -> int:
        return len(self.payload) + _OVERHEAD_BYTES
