import asyncio
import shutil
import ssl
import subprocess
import threading

import psutil
import pytest
import trustme

from rtpol._core.address import Address
from rtpol._seedlink.replay.server import ReplayServer
from tests.support import quakes
from tests.support.checks import SHORT, rtpol
from tests.support.rig import MOSQUITTO, free_port, wait_for

pytestmark = pytest.mark.skipif(not MOSQUITTO, reason="Mosquitto is not installed")

PASSWORD, TOKEN = "correct-horse-battery", "staple-token-staple"


@pytest.fixture
def authority(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    for name in ("server", "client"):
        authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / f"{name}.pem")
    return authority


class TlsReplay:
    def __init__(self, folder):
        data = quakes.save(quakes.network(stations=1), folder / "data.mseed").read_bytes()
        context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH, cafile=folder / "ca.pem")
        context.load_cert_chain(folder / "server.pem")
        context.verify_mode = ssl.CERT_REQUIRED
        self._loop, self._server = (
            asyncio.new_event_loop(),
            ReplayServer([data[n : n + 512] for n in range(0, len(data), 512)], 0),
        )
        self.port = self._loop.run_until_complete(self._server.start(Address("127.0.0.1", 0), context)).port
        threading.Thread(target=self._loop.run_forever, daemon=True).start()

    def kill(self):
        asyncio.run_coroutine_threadsafe(self._server.close(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)


@pytest.fixture
def guarded(rig, authority, tmp_path):
    """A broker that wants a password everywhere, and on two more ports TLS with a client certificate."""
    subprocess.run(
        [shutil.which("mosquitto_passwd"), "-c", "-b", tmp_path / "passwords", "rtpol", PASSWORD], check=True
    )
    ports = {"mqtts": free_port(), "wss": free_port()}
    own = tmp_path / "server.pem"
    tls = f"cafile {tmp_path}/ca.pem\ncertfile {own}\nkeyfile {own}\nrequire_certificate true"
    listeners = [
        f"listener {ports['mqtts']} 127.0.0.1\n{tls}",
        f"listener {ports['wss']} 127.0.0.1\nsocket_domain ipv4\nprotocol websockets\n{tls}",
    ]
    return rig.mosquitto("\n".join([f"password_file {tmp_path}/passwords", *listeners])), ports


SECURE = {"ca_file": "../ca.pem", "cert_file": "../client.pem"}


@pytest.mark.parametrize("scheme", ["mqtts", "wss"])
def test_tls_and_passwords_end_to_end_with_no_secret_shown(rig, guarded, scheme, tmp_path):
    broker, ports = guarded
    heard = rig.subscriber(broker.port, prepare=lambda client: client.username_pw_set("rtpol", PASSWORD))
    (tmp_path / "secret").write_text(PASSWORD + "\r\n")
    mqtt = SECURE | {"url": f"{scheme}://127.0.0.1:{ports[scheme]}", "username": "rtpol", "password_file": "../secret"}
    tables = {"source": SECURE, "mqtt": mqtt, "http": {"token_env": "TOKEN"}, "log": {"level": "debug"}}
    daemon = rig.daemon(rig.add(TlsReplay(tmp_path)), broker, SHORT | tables, env={"TOKEN": TOKEN}).start()
    wait_for(lambda: heard.json("trigger") and heard.payloads("waveform/du"), daemon.log)
    wait_for(lambda: daemon.get("/readyz")[0] == 200, daemon.log)
    pages = [
        daemon.get(path, {"Authorization": f"Bearer {TOKEN}"}) for path in ("/metrics", "/readyz", "/api/stations")
    ]
    assert [status for status, _ in pages] == [200] * 3
    processes = [psutil.Process(daemon.process.pid), *daemon.workers()]
    assert {c.laddr.ip for p in processes for c in p.net_connections() if c.status == "LISTEN"} == {"127.0.0.1"}
    assert daemon.terminate() == 0
    stored = [path.read_bytes() for path in (daemon.folder / "state").rglob("*") if path.is_file()]
    everything = repr([pages, daemon.log(), heard.messages, stored])
    assert PASSWORD not in everything
    assert TOKEN not in everything


def test_certificates_and_passwords_are_checked(rig, guarded, tmp_path):
    broker, ports = guarded
    server, distrustful = rig.add(TlsReplay(tmp_path)), {"cert_file": "../client.pem"}
    mqtt = distrustful | {"url": f"mqtts://127.0.0.1:{ports['mqtts']}"}
    result = rtpol("check", "--connect", "-c", rig.daemon(server, broker, {"source": distrustful, "mqtt": mqtt}).config)
    assert (result.returncode, result.stderr.lower().count("certificate") >= 2) == (1, True)
    assert [f":{port}" in result.stderr for port in (server.port, ports["mqtts"])] == [True, True]
    result = rtpol("check", "--connect", "-c", rig.daemon(server, broker, {"source": SECURE}).config)
    assert (result.returncode, "Not authorized" in result.stderr) == (1, True)
