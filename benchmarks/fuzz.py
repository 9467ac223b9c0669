"""Coverage-guided fuzzing of the SeedLink parsers. It needs `pip install atheris`.

    python benchmarks/fuzz.py server-output -max_total_time=600
    python benchmarks/fuzz.py client-commands -max_total_time=600

Further arguments go to libFuzzer. It stops at an exception, at an input that takes over 20 s, and at a result that
depends on how the input was cut; the input is left in the current folder.
"""

import logging
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import atheris
import numpy as np

with atheris.instrument_imports(include=["rtpol"]):
    from rtpol._core.errors import DataError
    from rtpol._core.sensors.record import Record, SensorId
    from rtpol._formats.miniseed import Decoder
    from rtpol._seedlink.client.positions import Positions
    from rtpol._seedlink.client.requests import ring_starts
    from rtpol._seedlink.info import parse_listing
    from rtpol._seedlink.replay import catalogue
    from rtpol._seedlink.replay.dialogue import Dialogue
    from rtpol._seedlink.replay.recording import Recording, pack
    from rtpol._seedlink.replay.transfer import Transfer
    from rtpol._seedlink.wire import Info, LinkError, Packet, Parser

START_NS = 1_700_000_000 * 10**9
RECORDS = [
    data
    for station, kind in [("A", np.int32), ("B", np.float32), ("LONGNAME", np.int32)]
    for data in pack(Record(SensorId("XX", station, "", "HH"), "Z", START_NS, 100.0, np.arange(150, dtype=kind)))
]
RECORDINGS = [Recording(RECORDS, loop) for loop in (False, True)]
DECODER = Decoder()

CONVERSATIONS = [
    b"HELLO\rINFO STREAMS\rSTATION  A XX\rSELECT ??HH?.D\rSELECT !L\rDATA 0x2 2023,11,14,22,13,20\rEND\rINFO ID\rBYE\r",
    b"BATCH\nSTATION * XX\nTIME 2023,11,14,22,13,20 2023,11,14,22,13,29\nSTATION B\nFETCH 000001\nEND\n",
    b"SLPROTO 4.0\r\nINFO STATIONS XX_*\r\nSTATION XX_*\r\nSELECT *_H_H_?.2D:native !00_*\r\n"
    b"DATA ALL 2023-11-14T22:13:20Z 2023-11-14T22:13:29.5Z\r\nSTATION XX_A\r\nDATA 2\r\nENDFETCH\r\n",
]


def pieces(data: bytes, size: int) -> list[bytes]:
    return [data[first : first + size] for first in range(0, len(data), size)]


def read_server(version: int, lines: int, chunks: list[bytes]) -> list[object]:
    parser, events = Parser(), []
    parser.version = version
    with suppress(LinkError):
        for chunk in chunks:
            parser.feed(chunk)
            while (event := parser.line() if len(events) < lines else parser.event()) is not None:
                events.append(event)
    return events


def server_output(data: bytes) -> None:
    """The first byte chooses the version, the number of lines before the packets, and the size of a read."""
    choice, data = int.from_bytes(data[:1]), data[1:]
    version, lines = 3 + choice % 2, choice // 2 % 2
    events = read_server(version, lines, [data])
    assert events == read_server(version, lines, pieces(data, 1 + choice))
    positions = Positions("", {}, bool)
    positions.begin(START_NS)
    for event in events:
        with suppress(DataError):
            if isinstance(event, Info):
                parse_listing(event, version)
            elif isinstance(event, Packet):
                positions.advance("XX.A", ".HHZ", event.sequence, DECODER.decode(event.record))
    ring_starts(2, positions, version, False)


def converse(recording: Recording, chunks: list[bytes]) -> bytes:
    dialogue = Dialogue(lambda version, arguments: catalogue.answer(version, arguments, recording.spans, 9))
    output = b""
    for chunk in chunks:
        dialogue.feed(chunk)
        output += b"".join(iter(dialogue.reply, None))
    if dialogue.state == "sending":
        transfer = Transfer(recording, dialogue, shift_ns=0, head=3, default=0)
        output += transfer.packets(int(min(transfer.stop, transfer.cursor + 8)))
    return output


def client_commands(data: bytes) -> None:
    """The first byte chooses whether the replay loops, and the size of a read."""
    choice, data = int.from_bytes(data[:1]), data[1:]
    recording = RECORDINGS[choice % 2]
    assert converse(recording, [data]) == converse(recording, pieces(data, 1 + choice))


def server_seeds() -> list[bytes]:
    seeds = [b"\x42SeedLink v3.1\r\nERROR no\r\nEND"]
    for first, opening in [(b"\x40", b""), (b"\x41", b"SLPROTO 4.0\r")]:
        for command in (b"INFO STREAMS\r", b"INFO X\r", b"SELECT\rEND\r", b"STATION XX_LONGNAME\rEND\r"):
            seeds.append(first + converse(RECORDINGS[0], [opening + command]).replace(b"OK\r\n", b""))
    return [*seeds, b"\x40SL000001" + RECORDS[-1]]


def main() -> None:
    targets = {
        "server-output": (server_output, server_seeds()),
        "client-commands": (client_commands, [first + text for text in CONVERSATIONS for first in (b"\x10", b"\x11")]),
    }
    if len(sys.argv) < 2 or sys.argv[1] not in targets:
        sys.exit(__doc__)
    target, seeds = targets[sys.argv[1]]
    logging.disable()
    with tempfile.TemporaryDirectory() as corpus:
        for number, seed in enumerate(seeds):
            Path(corpus, str(number)).write_bytes(seed)
        atheris.Setup(
            [sys.argv[0], "-timeout=20", "-max_len=5000", "-print_final_stats=1", *sys.argv[2:], corpus], target
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
