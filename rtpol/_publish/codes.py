"""Keeping output channel codes apart, where codes are all that names a stream."""

from collections.abc import Collection
from itertools import product

from rtpol._core.sensors.record import SensorId
from rtpol._pipeline.plan import FilterPlan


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
        return _clash(sensor, plan, other)

    def first_clash(self, sensors: Collection[SensorId], plans: list[FilterPlan]) -> str | None:
        """Among the outputs of these sensors, and between an output and any of the sensors themselves."""
        inputs = set(sensors)
        for sensor, plan in product(sensors, plans):
            if plan.applies_to(sensor):
                if clash := self.claim(sensor, plan):
                    return clash
                if (output := plan.output_sensor(sensor)) in inputs:
                    return _clash(sensor, plan, f"the input {output}")
        return None


def _clash(sensor: SensorId, plan: FilterPlan, other: str) -> str:
    return (
        f"datalink: {sensor} through filter {plan.name} would be written as {plan.output_sensor(sensor)}?, the same "
        f'codes as {other}; give it its own under [filters.{plan.name}] with locations = {{ "{sensor}" = "X1" }}'
    )
