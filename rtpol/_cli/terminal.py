"""Standard error during a file job: warnings, and a progress bar where a person is watching."""

import logging
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from rich.progress import Progress

    from rtpol._formats.waveforms.recordings import Recordings
    from rtpol._offline.inputs import Inputs
    from rtpol._offline.job import Job
    from rtpol._offline.windows import Window
    from rtpol._pipeline.plan import Plan


@contextmanager
def warnings_shown() -> Iterator[None]:
    logger, handler = logging.getLogger("rtpol"), logging.StreamHandler()
    handler.setFormatter(logging.Formatter("rtpol: %(message)s"))
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)


@contextmanager
def file_job() -> Iterator["Progress"]:
    """SIGTERM unwinds as Ctrl-C does, so that no half-written file stays behind."""
    from rich.console import Console
    from rich.progress import Progress

    previous = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    bars = Progress(
        console=Console(stderr=True), transient=True, redirect_stdout=False, disable=not sys.stderr.isatty()
    )
    bars.start()
    try:
        with warnings_shown():  # after the start, to print above the bars
            yield bars
    finally:
        if not bars.disable:
            bars.stop()
        signal.signal(signal.SIGTERM, previous)


def tracked_reading(bars: "Progress", inputs: "Inputs") -> "Recordings":
    return inputs.recordings(lambda paths: bars.track(paths, description="Reading"))


def tracked_job(
    bars: "Progress",
    label: str,
    inputs: "Inputs",
    plan: "Plan",
    noise: "Window | None" = None,
    window: "Window | None" = None,
) -> "Job":
    """Index the files, and return a job that moves a bar as it runs."""
    from rtpol._offline.job import Job
    from rtpol._offline.windows import ALWAYS

    recordings = tracked_reading(bars, inputs)
    task = bars.add_task(label, total=sum(map(recordings.sample_count, recordings.sensors)))
    epochs = inputs.epochs(recordings.sensors)
    return Job(recordings, plan, epochs, noise, lambda samples: bars.advance(task, samples), window or ALWAYS)


def stage_meter(bars: "Progress", label: str, total: int) -> Callable[[], None]:
    """A function to call at each of `total` steps. Where there is no bar, as in a log file, it prints each tenth."""
    task, done = bars.add_task(label, total=total), 0

    def step() -> None:
        nonlocal done
        done += 1
        bars.advance(task)
        if bars.disable and 10 * done // total > 10 * (done - 1) // total:
            print(f"{label}: {done:,} of {total:,}", file=sys.stderr, flush=True)

    return step


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
