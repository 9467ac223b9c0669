"""At which sample rates a plan's filters and triggers can run, and how far each then looks ahead."""

from collections.abc import Sequence

from rtpol._core.errors import SettingsError
from rtpol._core.types import Frame
from rtpol._filters.running import Chain
from rtpol._pipeline.plan import FilterPlan, Plan, TriggerPlan
from rtpol._triggers.detector import Detector


def lookaheads(plan: Plan, rates_hz: Sequence[float]) -> dict[str, list[float | str]]:
    """For each filter and trigger at each rate: seconds, or why it cannot run."""
    named: dict[str, FilterPlan | TriggerPlan] = {
        f"filter {one.name} ({one.recipe.method})": one for one in plan.filters
    }
    named |= {f"trigger {one.name} (last revision)": one for one in plan.triggers}
    return {name: [lookahead(one, rate_hz) for rate_hz in rates_hz] for name, one in named.items()}


def lookahead(plan: FilterPlan | TriggerPlan, rate_hz: float) -> float | str:
    try:
        if isinstance(plan, TriggerPlan):
            return Detector(rate_hz, plan.settings, Frame.GEOGRAPHIC).lookahead_s
        before = lookahead(plan.input, rate_hz) if plan.input else 0.0
        return before if isinstance(before, str) else before + Chain(plan.recipe, rate_hz).method.lookahead_s
    except SettingsError as error:
        return str(error)
