"""Real processes on loopback: the daemon, the replay server and a broker, and a subscriber that keeps all it hears."""

import io
import json
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
import urllib.error
import urllib.request
from collections import defaultdict

import numpy as np
import obspy
import paho.mqtt.client as paho
import psutil
from prometheus_client.parser import text_string_to_metric_families

MOSQUITTO = shutil.which("mosquitto", path=os.environ["PATH"] + ":/usr/sbin")
RTPOL = [sys.executable, "-m", "rtpol"]

_opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def free_port():
    """Below the ephemeral range, so that no outgoing connection takes it while its server is down."""
    while True:
        port = random.SystemRandom().randrange(20_000, 32_000)
        with socket.socket() as trial:
            try:
                trial.bind(("127.0.0.1", port))
            except OSError:
                continue
        return port


def wait_for(condition, what, timeout_s=120):
    deadline = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < deadline, f"gave up waiting for {what() if callable(what) else what}"
        time.sleep(0.05)
    return result


def is_listening(port):
    with socket.socket() as trial:
        return trial.connect_ex(("127.0.0.1", port)) == 0


def toml(tables):
    def value(item):
        if isinstance(item, dict):
            return "{" + ", ".join(f"{json.dumps(key)} = {value(inner)}" for key, inner in item.items()) + "}"
        return "[" + ", ".join(map(value, item)) + "]" if isinstance(item, list) else json.dumps(item)

    return "".join(f"{key} = {value(item)}\n" for key, item in tables.items())


class Process:
    """A server that can be killed and started again on the same port."""

    def __init__(self, command, port, log, env=None):
        self.command, self.port, self.log_path, self.env = [str(part) for part in command], port, log, env or {}
        self.process = None

    def start(self, wait=True):
        with self.log_path.open("ab") as log:
            self.process = subprocess.Popen(self.command, stdout=log, stderr=log, env=os.environ | self.env)
        if wait:
            wait_for(lambda: is_listening(self.port) or self.process.poll() is not None, self.log)
            assert self.process.poll() is None, self.log()
        return self

    def send(self, number):
        self.process.send_signal(number)

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()

    def terminate(self):
        self.send(signal.SIGTERM)
        return self.process.wait(100)

    def log(self):
        return self.log_path.read_text(errors="replace")


class Daemon(Process):
    def __init__(self, folder, tables, arguments=(), env=None):
        folder.mkdir(exist_ok=True)
        self.folder, self.config = folder, folder / "config.toml"
        super().__init__([*RTPOL, "run", "-c", self.config, *arguments], free_port(), folder / "log", env)
        self.configure(tables)

    def configure(self, tables):
        self.tables = tables | {"http": {"listen": f"127.0.0.1:{self.port}", **tables.get("http", {})}}
        self.config.write_text(toml(self.tables))

    def get(self, path, headers=None):
        """The status and the body."""
        request = urllib.request.Request(f"http://127.0.0.1:{self.port}{path}", headers=headers or {})
        try:
            with _opener.open(request, timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.code, error.read().decode()

    def download(self, path):
        with _opener.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as response:
            return response.read()

    def stations(self):
        """Like the metrics, these may be older than what was heard elsewhere, so wait for a change to show."""
        return {station["sensor"]: station for station in json.loads(self.get("/api/stations")[1])}

    def metrics(self):
        return [
            sample for family in text_string_to_metric_families(self.get("/metrics")[1]) for sample in family.samples
        ]

    def metric(self, name, **labels):
        """The sum over the series that have these labels."""
        return sum(s.value for s in self.metrics() if s.name == name and labels.items() <= s.labels.items())

    def workers(self):
        return psutil.Process(self.process.pid).children()

    def wait_until_fed(self, ends_s):
        """Until each sensor, by name, has had its data up to that time."""

        def fed():
            stations = self.stations()
            reached = {name: stations.get(name, {}).get("last_sample_s") or 0 for name in ends_s}
            return all(reached[name] >= end_s - 1e-3 for name, end_s in ends_s.items())

        wait_for(fed, lambda: f"all the data\n{self.stations()}\n{self.log()}")
        counts = None
        while counts != (counts := self.metric("rtpol_records_total")):  # the last records of the other components
            time.sleep(0.5)


class Subscriber:
    """Its session outlives the connection, and it reconnects by itself."""

    def __init__(self, port, topic="rtpol/#", prepare=lambda client: None):
        self.messages = []
        subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2, f"subscriber{id(self)}", clean_session=False)
        self.client.on_connect = lambda client, *_: client.subscribe(topic, qos=1)
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.on_message = lambda _, __, message: self.messages.append((message.topic, message.payload))
        self.client.reconnect_delay_set(0.05, 0.2)
        prepare(self.client)
        self.client.connect("127.0.0.1", port)
        self.client.loop_start()
        assert subscribed.wait(30)

    def kill(self):
        self.client.disconnect()
        self.client.loop_stop()

    def payloads(self, kind):
        return [
            payload for topic, payload in list(self.messages) if f"{topic}/".startswith(f"rtpol/{kind}/") and payload
        ]

    def json(self, kind):
        return [json.loads(payload, parse_constant=_not_json) for payload in self.payloads(kind)]

    def last_revisions(self, kind="trigger"):
        return {message["id"]: message for message in sorted(self.json(kind), key=lambda m: m["revision"])}

    def waveforms(self, name):
        """A filter's output as ObsPy reads it. Where samples came twice, the later copy stands."""
        pieces = defaultdict(list)
        for payload in self.payloads(f"waveform/{name}"):
            for trace in obspy.read(io.BytesIO(payload), format="MSEED"):
                pieces[trace.id].append(trace)
        return obspy.Stream([_overlaid(traces) for traces in pieces.values()]).split().sort()

    def wait_until_offline(self, instances=1):
        """The last thing that a daemon says."""

        def gone():
            last = {status["instance"]: status["status"] for status in self.json("status")}
            return list(last.values()) == ["offline"] * instances

        wait_for(gone, "the daemon's goodbye")


def _not_json(constant):
    raise AssertionError(f"{constant} is not JSON")


def _overlaid(traces):
    first = min(traces, key=lambda trace: trace.stats.starttime).copy()
    starts = [round((trace.stats.starttime - first.stats.starttime) * first.stats.sampling_rate) for trace in traces]
    data = np.ma.masked_all(max(start + len(trace) for start, trace in zip(starts, traces, strict=True)), np.float32)
    for start, trace in zip(starts, traces, strict=True):
        data[start : start + len(trace)] = trace.data
    first.data = data
    return first


class Rig:
    """Starts parts in a folder, and ends them all."""

    def __init__(self, folder):
        self.folder = folder
        self._parts = []

    def close(self):
        for part in reversed(self._parts):
            part.kill()

    def add(self, part):
        self._parts.append(part)
        return part

    def mosquitto(self, settings="allow_anonymous true", name="mosquitto"):
        """It keeps subscribers' sessions across a crash, as a broker that must lose nothing is set up to."""
        port, folder = free_port(), self.folder / name
        folder.mkdir()
        lines = [f"listener {port} 127.0.0.1", settings, f"user {psutil.Process().username()}", "max_queued_messages 0"]
        lines += ["persistence true", f"persistence_location {folder}/", "autosave_interval 1", "set_tcp_nodelay true"]
        (folder / "conf").write_text("\n".join(lines) + "\n")
        return self.add(Process([MOSQUITTO, "-c", folder / "conf"], port, folder / "log")).start()

    def replay(self, files, *options, start=True):
        port = free_port()
        command = [*RTPOL, "replay", *files, "--listen", f"127.0.0.1:{port}", *options]
        server = self.add(Process(command, port, self.folder / f"replay{port}.log"))
        return server.start() if start else server

    def daemon(self, server, broker, tables=None, name="daemon", arguments=(), env=None):
        """Not yet started. `tables` add to a configuration that takes every stream. No broker: the embedded one."""
        tables = dict(tables or {})
        url = f"mqtt://127.0.0.1:{broker.port}" if broker else f"embedded://127.0.0.1:{free_port()}"
        source = {"seedlink": f"127.0.0.1:{server.port}", "streams": ["*.*.*.*"], **tables.pop("source", {})}
        tables = {"sources": [source], **tables, "mqtt": {"url": url, **tables.get("mqtt", {})}}
        return self.add(Daemon(self.folder / name, tables, arguments, env))

    def subscriber(self, port, **options):
        return self.add(Subscriber(port, **options))
