"""Compose's broker, from its own start script and settings, moved to a folder and to loopback."""

import getpass
import re

from tests.support.rig import Process, free_port
from tests.system.deploy.files import DEPLOY, PATH, tool

PASSWORDS = {"RTPOL_MQTT_PASSWORD": "w $x:%s'", "READER_MQTT_PASSWORD": "r"}


def start_mosquitto(rig):
    tool("mosquitto")
    folder, port = rig.folder / "mosquitto", free_port()
    folder.mkdir()
    for file in (DEPLOY / "mosquitto").iterdir():
        text = re.sub(r"/tmp/|/mosquitto/(config|data)/", f"{folder}/", file.read_text())
        text = text.replace("listener 9001\nprotocol websockets", f"user {getpass.getuser()}")
        text = text.replace("listener 1883", f"listener {port} 127.0.0.1")
        assert re.findall(r"^listener .*", text, re.MULTILINE) in ([], [f"listener {port} 127.0.0.1"])
        (folder / file.name).write_text(text)
    return rig.add(Process(["sh", folder / "start.sh"], port, folder / "log", PASSWORDS | {"PATH": PATH})).start()
