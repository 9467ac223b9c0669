"""Keeping output channel codes apart, where codes are all that names a stream."""

from collections.abc import Iterable

from rtpol._station.plan import FilterPlan
from rtpol._station.record import SensorId


class OutputCodes:
    """The first sensor and filter to claim a set of codes keeps it."""

    def __init__(self) -> None:
        self._owners: dict[SensorId, tuple[SensorId, str]] = {}

    def claim(self, sensor: SensorId, plan: FilterPlan) -> str | None:
        """None if the codes are theirs; otherwise what is wrong and how to mend it."""
        output = plan.output_sensor(sensor)
        owner, owning_filter = self._owners.setdefault(output, (sensor, plan.name))
        if output != sensor and (owner, owning_filter) == (sensor, plan.name):
            return None
        other = "its own input" if output == sensor else f"{owner} through filter {owning_filter}"
        return (
            f"datalink: {sensor} through filter {plan.name} would be written as {output}?, as would {other}; "
            f'give it its own code under [filters.{plan.name}] with locations = {{ "{sensor}" = "X1" }}'
        )

    def first_clash(self, sensors: Iterable[SensorId], plans: list[FilterPlan]) -> str | None:
        claims = (self.claim(sensor, plan) for sensor in sensors for plan in plans if plan.applies_to(sensor))
        return next(filter(None, claims), None)
