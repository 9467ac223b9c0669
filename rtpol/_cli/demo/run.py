"""The real daemon, fed by the replay server and publishing to the embedded broker."""

import asyncio
import json
import socket
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from rtpol._cli.demo.commentary import Commentary
from rtpol._cli.replay import served_records
from rtpol._config.load import Config
from rtpol._config.schema import HTTP_PORT
from rtpol._core.address import Address
from rtpol._core.results.earthquake import Earthquake
from rtpol._core.sensors.patterns import Share
from rtpol._core.types import NS
from rtpol._daemon.service.pool import spawn
from rtpol._daemon.service.service import Service
from rtpol._seedlink.replay.server import ReplayServer, pack

_MQTT_PORT = 1883
_PROGRESS_S = 5.0

_SETTINGS: dict[str, Any] = {"workers": 1, "log": {"level": "error"}, "sensors": {"batch_s": 0.2}}
_SIMULATION: dict[str, Any] = {
    "events": {"wait_s": 2},
    "filters": {
        "du-live": {"method": "du-live"},
        "du": {"method": "du", "window_s": 4, "noise_window_s": 8},  # far shorter than usual, to suit a 45 s loop
        "covariance": {"method": "covariance", "bandpass_hz": [1, 20]},
    },
    "triggers": {
        "local": {"streams": ["XS.*.*.*", "BW.*.*.*", "XX.*.*.*"], "event_stations": 0},
        "teleseismic": {"preset": "teleseismic", "streams": ["XS.*.*.*"], "event_stations": 0},
        "montserrat": {"streams": ["MV.*.*.*"], "event_window_s": 4},  # it has no coordinates, so it gives events
    },
}


class Show(NamedTuple):
    """What is replayed, and what is said about it."""

    replay: ReplayServer
    inventories: list[str]
    tables: dict[str, Any]
    introduction: str
    truth: Callable[[Earthquake], str | None] = lambda earthquake: None


async def run_demo(
    files: list[str],
    inventories: list[str],
    rename: list[str] | None,
    speed: float,
    duration_s: float | None,
    mqtt: str | None,
    http: str | None,
) -> None:
    broker, pages = _address(mqtt, _MQTT_PORT), _address(http, HTTP_PORT)
    # On a first run, this compiles the filters on another core while the worker compiles the detector.
    filters_only = json.dumps(({} if files else _SIMULATION) | {"triggers": {}, "earthquakes": {"enabled": False}})
    compiler = await spawn("worker.warm_up", filters_only, stderr=asyncio.subprocess.DEVNULL)
    try:
        with tempfile.TemporaryDirectory(prefix="rtpol-demo-") as folder:
            show = _of_files(files, inventories, rename, speed) if files else _simulated(Path(folder), speed)
            await _run(show, Path(folder), Commentary(speed, show.truth), duration_s, broker, pages)
    finally:
        with suppress(ProcessLookupError):
            compiler.kill()
        await compiler.wait()


def _of_files(files: list[str], inventories: list[str], rename: list[str] | None, speed: float) -> Show:
    replay = ReplayServer(served_records(files, rename), speed)
    span_s = (replay.recording.end_ns - replay.recording.start_ns) / NS
    ending = "A line follows for each earthquake." if inventories else "Without --inventory, nothing is located."
    tables = {"log": {"level": "warning"}, "sensors": _SETTINGS["sensors"] | {"stale_s": 30}}
    return Show(replay, inventories, tables, f"Replaying {span_s:.0f} s of your recordings once. {ending}")


def _simulated(folder: Path, speed: float) -> Show:
    from rtpol._cli.demo import commentary, simulation
    from rtpol._cli.demo.recordings import START_NS, demo_records

    packed = [data for record in demo_records() for data in pack(record)]
    replay = ReplayServer(packed, speed, now=0 < speed <= 1, loop=True, lead_s=simulation.LEAD_S)
    simulation.inventory().write(str(path := folder / "simulated.xml"), format="STATIONXML")

    def truth(earthquake: Earthquake) -> str:
        since_s = earthquake.time.timestamp() - (START_NS + replay.shift_ns) / NS
        return commentary.truth_line(earthquake, since_s % (replay.recording.period_ns / NS), simulation.EARTHQUAKES)

    introduction = (
        f"Network {simulation.NETWORK} is SIMULATED: 12 stations in storm microseism.\n"
        "A small earthquake comes in 10 s, and a distant one in two minutes.\n"
        "The other sensors replay real recordings, without coordinates."
    )
    labels = {"http": {"network_labels": {simulation.NETWORK: "simulated"}}}
    return Show(replay, [str(path)], _SIMULATION | labels, introduction, truth)


async def _run(
    show: Show, folder: Path, commentary: Commentary, duration_s: float | None, broker: Address, pages: Address
) -> None:
    seedlink = await show.replay.start(Address("127.0.0.1", 0))
    values = _SETTINGS | show.tables
    values |= {
        "sources": [{"seedlink": str(seedlink), "streams": ["*.*.*.*"], "inventory": show.inventories}],
        "mqtt": {"url": f"embedded://{broker}", "instance": "demo", "polarization_interval_s": 2},
        "http": {"listen": str(pages), **values.get("http", {})},
        "state": {"directory": str(folder / "state")},
    }

    def listening(address: Address) -> None:
        print(f"Dashboard  http://{address}/\nMetrics    http://{address}/metrics")
        print(f"MQTT       mqtt://{broker}  (see it with: rtpol watch mqtt://{broker})\nSeedLink   {seedlink}")
        print("Starting. Ctrl-C stops.", flush=True)
        waiting.append(asyncio.create_task(_show_progress()))

    def ready() -> None:
        waiting[0].cancel()
        print(show.introduction, flush=True)
        if duration_s is not None:
            asyncio.get_running_loop().call_later(duration_s, service.stop)

    waiting: list[asyncio.Task[None]] = []
    service = Service(lambda: Config.build(values, Path.cwd()), Share())
    service.on_listening, service.on_ready, service.on_news = listening, ready, commentary.hear
    try:
        await service.run()
    finally:
        commentary.finish()
        await show.replay.close()


async def _show_progress() -> None:
    began_s = time.monotonic()
    while True:
        await asyncio.sleep(_PROGRESS_S)
        print(f"Getting ready; a first run compiles the filters: {time.monotonic() - began_s:.0f} s", flush=True)


def _address(given: str | None, usual_port: int) -> Address:
    """The one given; otherwise the usual port on loopback, or a free one if that is taken."""
    address = Address.parse(given or "127.0.0.1", usual_port)
    if given and address.port:
        return address
    family = socket.AF_INET6 if ":" in address.host else socket.AF_INET
    try:
        trial = socket.create_server(address, family=family)
    except OSError:
        trial = socket.create_server((address.host, 0), family=family)
    with trial:
        return Address(address.host, trial.getsockname()[1])
