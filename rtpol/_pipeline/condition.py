"""A sensor's state and its reason, as far as its data tells them."""

from dataclasses import dataclass

from rtpol._core.types import NS
from rtpol._pipeline.intake.health import IntakeHealth
from rtpol._pipeline.processor import Processor

_RECENT_S = 30  # of data, for which a break is named


@dataclass(frozen=True)
class Condition:
    """docs/operate/operations.md says what to do about each state."""

    state: str
    reason: str


def assess(health: IntakeHealth, processor: Processor | None) -> Condition:
    if obstacle := health.obstacle():
        return Condition(*obstacle)
    troubles = health.troubles()
    if not processor or not processor.in_segment:
        waiting = "waiting for data that all three components share"
        return _condition("degraded", troubles) if troubles else Condition("incomplete", waiting)
    notes = [*processor.problems, processor.orientation.note, *health.notes()]
    if processor.last_break and processor.detectors and processor.end_ns - processor.last_break_ns < _RECENT_S * NS:
        notes.append(f"{processor.last_break} just now may have hidden an arrival")
    if processor.problems and not processor.filters and not processor.detectors:
        return _condition("paused", notes)
    learning = [f"trigger {name}" for name, stage in processor.detectors.items() if not stage.detector.ready]
    learning += [name for name, noise in processor.filter_noise().items() if noise.state == "warming_up"]
    if learning:
        notes.insert(0, f"learning the noise for {', '.join(learning)}")
    if troubles or processor.failures:
        return _condition("degraded", troubles + notes)
    if not learning:
        return _condition("running", notes if any(notes) else ["all filters and triggers are running"])
    quickest = min(processor.detectors.values(), key=lambda stage: stage.detector.hop, default=None)
    if quickest and quickest.detector.ready:
        return _condition("running", [f"trigger {quickest.plan.name} is armed", *notes])
    return _condition("warming_up", notes)


def _condition(state: str, reasons: list[str]) -> Condition:
    return Condition(state, "; ".join(filter(None, reasons)))
