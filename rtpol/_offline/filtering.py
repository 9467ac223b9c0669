"""Writing a filter's output to a file."""

from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

from rtpol._core.errors import DataError
from rtpol._core.results.outputs import Output, Waveform
from rtpol._formats.miniseed import encode, fits_version_2
from rtpol._formats.paths import atomic_write
from rtpol._offline.job import Job, last_revisions
from rtpol._offline.plans import check_codes
from rtpol._offline.plots.picture import Picture
from rtpol._offline.source import PAIR, is_complete
from rtpol._pipeline.plan import TriggerPlan


def write_filtered(job: Job, path: Path | None, picture: Picture | None) -> None:
    """The plan's last filter, as float32 miniSEED. The file appears only if some sensor could be processed."""
    plan, found = job.plan.filters[-1], job.recordings.components
    outputs: Iterable[Output] = picture.watch(job.run()) if picture else job.run()
    if path is None:
        deque(outputs, maxlen=0)
        return
    check_codes(plan, (s for s in job.recordings.sensors if is_complete(found(s)) or set(found(s)) == set(PAIR)))
    with atomic_write(path) as file:
        written = 0
        for out in outputs:
            if isinstance(out, Waveform) and out.filter == plan.name:
                sensor = plan.output_sensor(out.sensor)
                written += file.write(
                    encode(sensor, out.components, out.start_ns, out.rate_hz, out.samples, out.timing_quality)
                )
                if not fits_version_2(out.sensor):
                    job.report.note(out.sensor, "written as miniSEED 3, since the codes are too long for version 2")
        if not written:
            raise DataError("there are no samples between --start and --end")


def draw_with_triggers(job: Job, picture: Picture, triggers: tuple[TriggerPlan, ...]) -> None:
    """The triggers only adorn the picture, so nothing is said of one that does not suit a sensor."""
    detection = replace(job, plan=replace(job.plan, filters=(), triggers=triggers), noise=None, advance=None)
    picture.save(
        last_revisions(output for sensor in picture.sensors for output in detection.run_sensor(sensor)), job.units
    )
