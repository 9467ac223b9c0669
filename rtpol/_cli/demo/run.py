"""The real daemon, fed by the replay server and publishing to the embedded broker."""

import asyncio
import json
import socket
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any

from rtpol._cli.demo.data import demo_records
from rtpol._config.load import Config
from rtpol._config.schema import HTTP_PORT
from rtpol._core.address import Address
from rtpol._core.earthquake import Earthquake
from rtpol._core.patterns import Share
from rtpol._core.trigger import Trigger
from rtpol._daemon.service.announcer import News
from rtpol._daemon.service.pool import spawn
from rtpol._daemon.service.service import Service
from rtpol._formats.payloads import to_plain
from rtpol._formats.summaries import earthquake_line, event_line, trigger_line
from rtpol._seedlink.replay.server import ReplayServer, pack

_MQTT_PORT = 1883
_LEAD_S = 11.0  # the detector's warm-up comes at once, and the first earthquake soon after

# Windows far shorter than the defaults, to suit a 45 s loop.
_SETTINGS: dict[str, Any] = {
    "workers": 1,
    "log": {"level": "warning"},
    "sensors": {"batch_s": 0.2},
    "events": {"wait_s": 2},
    "filters": {
        "du": {"method": "du", "window_s": 4, "noise_window_s": 8},
        "covariance": {"method": "covariance", "bandpass_hz": [1, 20]},
    },
    "triggers": {"local": {"preset": "local", "event_window_s": 4}},
}


async def run_demo(speed: float, duration_s: float | None, mqtt: str | None, http: str | None) -> None:
    broker, pages = _address(mqtt, _MQTT_PORT), _address(http, HTTP_PORT)
    # On a first run, this compiles the filters on another core while the worker compiles the detector.
    filters_only = json.dumps(_SETTINGS | {"triggers": {}})
    compiler = await spawn("worker.warm_up", filters_only, stderr=asyncio.subprocess.DEVNULL)
    try:
        await _run(speed, duration_s, broker, pages)
    finally:
        with suppress(ProcessLookupError):
            compiler.kill()
        await compiler.wait()


async def _run(speed: float, duration_s: float | None, broker: Address, pages: Address) -> None:
    packed = [data for record in demo_records() for data in pack(record)]
    replay = ReplayServer(packed, speed, now=0 < speed <= 1, loop=True, lead_s=_LEAD_S)
    seedlink = await replay.start(Address("127.0.0.1", 0))
    values = _SETTINGS | {
        "sources": [{"seedlink": str(seedlink), "streams": ["*.*.*.*"]}],
        "mqtt": {"url": f"embedded://{broker}", "instance": "demo", "polarization_interval_s": 2},
        "http": {"listen": str(pages)},
    }

    def listening(address: Address) -> None:
        print(f"Dashboard  http://{address}/\nMetrics    http://{address}/metrics")
        print(f"MQTT       mqtt://{broker}  (see it with: rtpol watch mqtt://{broker})\nSeedLink   {seedlink}")
        print("Starting; the first run also compiles the filters. Ctrl-C stops.", flush=True)

    def ready() -> None:
        print("Replaying real earthquakes in a 45 s loop. Triggers follow.", flush=True)
        if duration_s is not None:
            asyncio.get_running_loop().call_later(duration_s, service.stop)

    with tempfile.TemporaryDirectory(prefix="rtpol-demo-") as folder:
        service = Service(lambda: Config.build(values, Path(folder)), Share())
        service.on_listening, service.on_ready, service.on_news = listening, ready, _print_news
        try:
            await service.run()
        finally:
            await replay.close()


def _print_news(news: News) -> None:
    line = {Trigger: trigger_line, Earthquake: earthquake_line}.get(type(news), event_line)
    print(line(to_plain(news)), flush=True)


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
