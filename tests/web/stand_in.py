"""A daemon that does what a test tells it, in this process, with a real trace cache, spool, catalogue and store."""

import numpy as np
import orjson

from rtpol._config.load import Config
from rtpol._core.results.outputs import RAW, Waveform
from rtpol._core.sensors.record import SensorId
from rtpol._daemon.service.earthquakes.catalogue import Catalogue
from rtpol._daemon.worker.spool_writer import SpoolWriter
from rtpol._formats.payloads import to_json
from rtpol._formats.spool import FOLDER_NAME
from rtpol._web.earthquakes.archiver import WaveformArchiver
from rtpol._web.earthquakes.store import FILE_NAME, WaveformStore
from rtpol._web.traces.cache import TraceCache
from rtpol._web.view import Health
from tests.support.catalogues import ORIGIN

RATE_HZ, BEFORE_S = 50.0, 60
FIRST_S = ORIGIN.timestamp() - BEFORE_S
FILTERS = {"slow": {"method": "du", "location": "DU"}, "live": {"method": "du-live", "location": "DL"}}


def motion(number, seconds=180):
    """Whole counts of noise at station S<number>, and a spike at its P in catalogues.earthquake."""
    samples = np.random.default_rng(number).normal(1000, 10, (3, round(seconds * RATE_HZ))).round()
    samples[:, round((BEFORE_S + 2 * (number + 1)) * RATE_HZ)] += 5000
    return samples


class StandIn:
    """Station S<n> stands 11.1 (n + 1) km south of the epicentre of catalogues.earthquake."""

    instance, is_alive, is_served = "stand-in", True, False

    def __init__(self, folder, stations=5, **tables):
        self.folder = folder
        self.configure(**tables)
        self.catalogue, self.cache = Catalogue(), TraceCache(2**25)
        self.waveforms, self.spool = WaveformStore(folder / FILE_NAME), SpoolWriter(folder / FOLDER_NAME)
        self.now_s, self.elsewhere = 0.0, set()  # the archiver's clock, and the sensors of other shards
        self.archiver = WaveformArchiver(self, lambda: self.now_s)
        self.places = {f"XX.S{n}..HH": (35.76951 - 0.1 * (n + 1), -117.59933) for n in range(stations)}
        self.reported = {name: _report(name, place) for name, place in self.places.items()}
        self.state, self.why_not = Health(ready=True, starting=False, problems=[]), None

    def configure(self, **tables):
        http = {"listen": "127.0.0.1:0"} | tables.pop("http", {})
        state = {"directory": "."} | tables.pop("state", {})
        self.config = Config.build({"filters": FILTERS, "http": http, "state": state, **tables}, self.folder)

    def feed(self, from_s, to_s, names=(RAW, "live", "slow"), stations=range(5)):
        """Times count from FIRST_S. Each filter gives half of the raw trace."""
        for number, (sensor, report) in enumerate(self.reported.items()):
            if number not in stations:
                continue
            samples = motion(number)[:, round(from_s * RATE_HZ) : round(to_s * RATE_HZ)]
            start_ns = round((FIRST_S + from_s) * 1000) * 10**6
            for name in names:
                own = samples / 2 if name else samples
                self.cache.add(waveform := Waveform(SensorId.parse(sensor), name, "ZNE", start_ns, RATE_HZ, own))
                if name == RAW:
                    self.spool.add(sensor, waveform)
            report["last_sample_s"] = max(FIRST_S + to_s, report["last_sample_s"] or 0)

    def announce(self, earthquake):
        self.catalogue.put(to_json(earthquake))

    async def archive(self):
        """Everything that is due after a quiet while."""
        self.now_s += 20
        await self.spool.secure()
        while await self.archiver.copy_raw():
            pass
        await self.archiver.copy_filtered()

    def restart(self):
        """Only the catalogue, the store and the spool's files stay."""
        self.cache, self.spool = TraceCache(2**25), SpoolWriter(self.folder / FOLDER_NAME)
        self.archiver = WaveformArchiver(self, lambda: self.now_s)

    def has_sensor(self, sensor):
        return str(sensor) not in self.elsewhere

    async def health(self):
        return self.state

    def service_report(self):
        return {"earthquakes": {"why_not": self.why_not}}

    async def gather_ahead(self):
        pass

    async def stations(self):
        return list(self.reported.values())

    def triggers(self):
        return []

    events = triggers

    async def traces(self, sensor, request):
        return orjson.loads(orjson.dumps(self.cache.query(sensor, request), option=orjson.OPT_SERIALIZE_NUMPY))


def _report(name, place):
    return {
        "sensor": name,
        "state": "running",
        "reason": "all filters and triggers are running",
        "rate_hz": RATE_HZ,
        "units": "counts",
        "last_sample_s": None,
        "feed_delay_s": 1.5,
        "noise": {"trigger local": {"state": "tracking"}},
        "lookahead_s": {"slow": 150.0, "live": 1.0},
        "gaps": 0,
        "latitude_deg": place[0],
        "longitude_deg": place[1],
    }
