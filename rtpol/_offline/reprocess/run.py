"""The job as a whole: list the archive, survey each day, process each day, and gather what was found."""

import hashlib
import logging
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from rtpol._config.load import Config
from rtpol._core.errors import DataError, SettingsError
from rtpol._core.sensors.inventory import ChannelEpoch, Inventory
from rtpol._core.sensors.record import SensorId
from rtpol._core.times import format_time
from rtpol._core.types import NS
from rtpol._earthquakes.associator import Associator
from rtpol._formats.paths import atomic_write
from rtpol._formats.payloads import to_json
from rtpol._formats.waveforms.renames import Renames
from rtpol._formats.waveforms.sds import DAY_NS
from rtpol._offline.earthquakes.locate import locate
from rtpol._offline.job import selects
from rtpol._offline.plans import check_codes
from rtpol._offline.report import first_lines
from rtpol._offline.reprocess.archive import SensorFiles, list_archive
from rtpol._offline.reprocess.catalogue import EARTHQUAKES, EVENTS, TRIGGERS, write_catalogue
from rtpol._offline.reprocess.cluster import completed, connected
from rtpol._offline.reprocess.evidence import merged_evidence
from rtpol._offline.reprocess.ledger import Ledger
from rtpol._offline.reprocess.seams import Seams, overlap_s
from rtpol._offline.reprocess.tasks import Piece, Stretch, Survey, Task
from rtpol._offline.source import incomplete, is_complete
from rtpol._offline.windows import Window

REPORT = "report.txt"

_SURVEY_MARGIN_NS = 300 * NS  # enough to tell a segment that goes on from one that begins

# What format 1 of the ledger meant by the default filters, and by an inventory. A job ends as it began.
_DEFAULT_FILTERS_1 = {method: {"method": method} for method in ("du", "du-gated", "covariance")}
_EPOCH_FIELDS_1 = (
    *("sensor", "component", "start_ns", "end_ns", "azimuth_deg", "dip_deg"),
    *("sensitivity", "units", "latitude_deg", "longitude_deg", "description"),
)

_log = logging.getLogger(__name__)

Progress = Callable[[str, int], Callable[[], None]]  # given a stage's name and size, a function to call at each step
Days = dict[SensorId, list[int]]


@dataclass
class Summary:
    """In days of one sensor, but for what was found."""

    processed: int = 0
    resumed: int = 0  # of those, the ones that an earlier run had finished
    failed: int = 0
    triggers: int = 0
    events: int = 0
    earthquakes: int = 0
    why_no_earthquakes: str | None = None  # why none could be located


class Reprocessing:
    """The result is that of a single pass over the archive's data in `window`.

    With `independent`, a sensor's days run side by side and only overlap, so noise estimates are near, not the same.
    """

    def __init__(
        self,
        archive: Path,
        config: Config,
        read_epochs: Callable[[list[SensorId]], list[ChannelEpoch]],
        output: Path,
        window: Window,
        independent: bool,
        renames: list[str],
    ) -> None:
        self._independent, self._renames = independent, renames
        self._archive, self._output, self._window = archive.resolve(), output.resolve(), window
        if window[0] >= window[1]:
            raise SettingsError(f"--end must be after --start; found {self._times()}")
        found = list_archive(self._archive, window, rules := Renames(renames))
        epochs = read_epochs(list(found))
        self._ledger, self._summary = Ledger(self._output), Summary()
        if self._ledger.begun_in_format == 1 and "filters" not in config.values:
            config = Config.build({**config.values, "filters": _DEFAULT_FILTERS_1}, config.folder)
        self._config, self._summary.why_no_earthquakes = config, self._why_no_earthquakes(config, epochs)
        clip_counts = None if self._summary.why_no_earthquakes else config.tables.earthquakes.magnitude.clip_counts
        self._plan = replace(config.plan, polarization_interval_s=None, clip_counts=clip_counts)
        self._inventory, self._epochs = Inventory(epochs), epochs
        self._remarks = dict.fromkeys(f"--rename {rule} matches no file" for rule in rules.unused())
        if any(self._archive.is_relative_to(self._output / plan.name) for plan in self._plan.filters):
            raise SettingsError(f"the output would be written into the archive {archive}; give another folder")
        self._files = self._usable(found)
        for plan in self._plan.filters:
            check_codes(plan, self._files)

    def run(self, scheduler: str | None, workers: int | None, progress: Progress) -> Summary:
        products = [*(plan.name for plan in self._plan.filters), TRIGGERS, EVENTS, EARTHQUAKES, REPORT]
        days = {sensor: self._days(files) for sensor, files in self._files.items()}
        with self._ledger.opened(self._identity(), products):
            with connected(scheduler, workers, _size(days)) as client:
                days = self._surveyed(days, self._do(client, self._surveys(days), progress("Surveying", _size(days))))
                done = self._do(client, self._pieces(days), progress("Processing", _size(days)))
            counts = write_catalogue(self._output, self._gather(done), self._config.event_rules)
            self._summary.triggers, self._summary.events = counts
            if self._plan.clip_counts:
                self._locate(done, progress)
            with atomic_write(self._output / REPORT) as file:
                file.writelines(f"{line}\n".encode(errors="replace") for line in self._remarks)
        if not self._summary.processed:
            raise self._nothing()
        for line in first_lines(list(self._remarks)):
            _log.warning("%s", line)
        return self._summary

    def _why_no_earthquakes(self, config: Config, epochs: list[ChannelEpoch]) -> str | None:
        if self._ledger.begun_in_format == 1:
            return "the job was begun by a release without them"
        if not config.tables.earthquakes.enabled:
            return "earthquakes.enabled is false"
        return Associator(epochs, config.tables.earthquakes).why_not if config.plan.triggers else "no trigger is set"

    def _locate(self, done: set[tuple[SensorId, int]], progress: Progress) -> None:
        step = progress("Locating", len({day for _, day in done}))

        def days() -> Iterator[list[Path]]:
            for day, pieces in groupby(sorted(done, key=itemgetter(1, 0)), itemgetter(1)):
                yield [self._ledger.evidence_path(sensor, day) for sensor, _ in pieces]
                step()

        settings = self._config.tables.earthquakes
        teleseismic = [plan.name for plan in self._plan.triggers if plan.preset == "teleseismic"]
        located = locate(merged_evidence(days()), self._epochs, settings, teleseismic, in_order=True)
        with atomic_write(self._output / EARTHQUAKES) as file:
            file.writelines(to_json(earthquake) + b"\n" for earthquake in located.earthquakes)
        self._summary.earthquakes = len(located.earthquakes)
        self._remarks |= {f"{sensor}: in no earthquake: {why}": None for sensor, why in located.left_out.items()}
        self._remarks |= {f"{check.sensor}: {check.message}": None for check in located.checks if check.faults}

    def _usable(self, found: dict[SensorId, SensorFiles]) -> dict[SensorId, SensorFiles]:
        if not found:
            layout = "YEAR/NET/STA/CHAN.D/NET.STA.LOC.CHAN.D.YEAR.DAY"
            raise DataError(f"{self._archive} has no files for {self._times()}; their paths must be {layout}")
        patterns, usable = self._config.patterns(), {}
        for sensor, files in found.items():
            if selects(self._plan, sensor) and (not patterns or any(p.matches_sensor(sensor) for p in patterns)):
                if is_complete(files.components):
                    usable[sensor] = files
                else:
                    self._remarks[f"{sensor}: not processed: {incomplete(sensor, sorted(files.components))}"] = None
        if not usable and not self._remarks:
            raise SettingsError(f"the configuration selects none of the archive's sensors, such as {next(iter(found))}")
        if not usable:
            raise self._nothing()
        return usable

    def _identity(self) -> dict[str, str]:
        filters = [
            (p.name, p.signature, p.streams, p.location, sorted(p.locations.items())) for p in self._plan.filters
        ]
        triggers = [(p.name, p.signature, p.streams) for p in self._plan.triggers]
        return {
            "configuration": _hash(sorted(filters), sorted(triggers), self._config.patterns(), self._plan.buffer_s),
            "choice of --independent-days": str(self._independent),
            "inventory": _inventory_hash(self._epochs),
            "set of responses": _hash([(e.elevation_m, e.depth_m, e.poles, e.zeros) for e in self._epochs]),
            "earthquakes.enabled or clip_counts": str(self._plan.clip_counts),
            "--rename": _hash(self._renames),
            "span of time": self._times(),
            "archive": ascii(str(self._archive)),
        }

    def _days(self, files: SensorFiles) -> list[int]:
        """A day's last record may reach into a day that has no file."""
        first, last = self._window[0] // DAY_NS, (self._window[1] - 1) // DAY_NS
        return sorted({day for named in files.days for day in (named, named + 1) if first <= day <= last})

    def _surveys(self, days: Days) -> Iterator[list[Task]]:
        for sensor, own_days in days.items():
            for day in own_days:
                keep = self._within(day * DAY_NS, (day + 1) * DAY_NS)
                read = self._within(keep[0] - _SURVEY_MARGIN_NS, keep[1] + _SURVEY_MARGIN_NS)
                yield [Survey(*self._common(sensor, day, keep, read), self._files[sensor].days.get(day, []))]

    def _surveyed(self, days: Days, done: set[tuple[SensorId, int]]) -> Days:
        """The days that hold data. A sensor's days after a failed survey wait, since their grid depends on it."""
        found: Days = {}
        for sensor, own_days in days.items():
            for day in own_days:
                if (sensor, day) not in done:
                    break
                result = self._ledger.result(Survey.kind, sensor, day)
                self._remarks |= dict.fromkeys(result["remarks"])
                if result["stretches"]:
                    found.setdefault(sensor, []).append(day)
        return found

    def _pieces(self, days: Days) -> Iterator[list[Task]]:
        for sensor, own_days in days.items():
            pieces: list[Task] = list(self._sensor_pieces(sensor, own_days))
            yield from ([piece] for piece in pieces) if self._independent else [pieces]

    def _sensor_pieces(self, sensor: SensorId, days: list[int]) -> Iterator[Piece]:
        results = (self._ledger.result(Survey.kind, sensor, day) for day in days)
        surveys = [[Stretch(*row) for row in result["stretches"]] for result in results]
        rates_hz = {stretch.rate_hz for survey in surveys for stretch in survey}
        seams, reach_s = Seams(surveys), max(overlap_s(sensor, self._plan, rate_hz) for rate_hz in rates_hz)
        last: Piece | None = None
        for day in days:
            keep = seams.cut_ns(day * DAY_NS), seams.cut_ns((day + 1) * DAY_NS)
            lead_ns, anchor = seams.lead_in(keep[0], reach_s)
            earlier = None
            if last and last.state:
                lead_ns, earlier = last.keep[1], (last.state, last.digest())
            read = self._within(lead_ns, keep[1] + round(reach_s * NS))
            state = None if self._independent or day == days[-1] else self._ledger.state_path(sensor, day)
            evidence = self._ledger.evidence_path(sensor, day) if self._plan.clip_counts else None
            common = self._common(sensor, day, keep, read)
            last = Piece(*common, self._plan, anchor, self._output, earlier, state, evidence)
            yield last

    def _common(
        self, sensor: SensorId, day: int, keep: Window, read: Window
    ) -> tuple[SensorId, int, Window, Window, list[Path], list[ChannelEpoch], list[str], Path]:
        paths = self._files[sensor].covering(read)
        return sensor, day, keep, read, paths, self._inventory.epochs(sensor), self._renames, self._ledger.scratch

    def _do(self, client: Any, strands: Iterable[list[Task]], step: Callable[[], None]) -> set[tuple[SensorId, int]]:
        """Run what the ledger does not have. Return the sensor and day of each task that is now done."""
        done: set[tuple[SensorId, int]] = set()
        digests: dict[tuple[SensorId, int], str] = {}  # taken before the work, in case a file changes meanwhile

        def undone(strand: list[Task]) -> Iterator[Task]:
            for task in strand:
                if self._ledger.is_done(task, digest := task.digest()):
                    self._summary.resumed += isinstance(task, Piece)
                    done.add((task.sensor, task.day))
                    step()
                else:
                    digests[task.sensor, task.day] = digest
                    yield task

        for task, result in completed(client, map(undone, strands)):
            digest = digests.pop((task.sensor, task.day))
            if isinstance(result, Exception):
                self._summary.failed += 1
                date = format_time(task.day * DAY_NS)[:10]
                self._remarks[f"{task.sensor}: {date} failed: {type(result).__name__}: {result!s:.300}"] = None
            else:
                self._ledger.record(task, digest, result)
                done.add((task.sensor, task.day))
            step()
        return done

    def _gather(self, done: set[tuple[SensorId, int]]) -> Iterator[list[str]]:
        """Each day's triggers, while taking note of its pieces' remarks."""
        for day, pieces in groupby(sorted(done, key=itemgetter(1, 0)), itemgetter(1)):
            results = [self._ledger.result(Piece.kind, sensor, day) for sensor, _ in pieces]
            self._remarks |= dict.fromkeys(line for result in results for line in result["remarks"])
            self._summary.processed += sum(result["worked"] for result in results)
            yield [line for result in results for line in result["triggers"]]

    def _within(self, start_ns: int, end_ns: int) -> Window:
        return max(start_ns, self._window[0]), min(end_ns, self._window[1])

    def _times(self) -> str:
        return " to ".join(map(format_time, self._window))

    def _nothing(self) -> DataError:
        reasons = first_lines(list(self._remarks)) or [f"no sensor has three components from {self._times()}"]
        return DataError("\n  ".join(["nothing could be processed:", *reasons]))


def _size(days: Days) -> int:
    return sum(map(len, days.values()))


def _hash(*values: object) -> str:
    return _digest(ascii(values))


def _inventory_hash(epochs: list[ChannelEpoch]) -> str:
    """Spelled out, so that a new field of ChannelEpoch does not make every job another."""
    fields = (", ".join(f"{name}={getattr(epoch, name)!a}" for name in _EPOCH_FIELDS_1) for epoch in epochs)
    return _digest(f"([{', '.join(f'ChannelEpoch({text})' for text in fields)}],)")


def _digest(text: str) -> str:
    return hashlib.blake2b(text.encode(), digest_size=16).hexdigest()
