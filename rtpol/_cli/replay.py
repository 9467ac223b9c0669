"""`rtpol replay`."""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated

import typer

from rtpol._cli.options import Files, RenameOption
from rtpol._core.address import Address

if TYPE_CHECKING:
    from rtpol._seedlink.replay.server import ReplayServer


def replay(
    files: Files,
    listen: Annotated[str, typer.Option(metavar="HOST:PORT", help="Port 0 picks a free one.")] = "127.0.0.1:18000",
    speed: Annotated[float, typer.Option(metavar="X", help="Times real time; 0 is as fast as the client reads.")] = 1.0,
    now: Annotated[bool, typer.Option("--now", help="Move the recording's times to the present.")] = False,
    loop: Annotated[bool, typer.Option("--loop", help="Repeat for ever, with rising times.")] = False,
    rename: RenameOption = None,
) -> None:
    """Serve recordings over SeedLink 3 and 4.

    The clock starts when the first client asks for data. The server stays up at the end.
    """
    import asyncio
    import logging

    from rtpol._seedlink.replay.server import ReplayServer

    logging.basicConfig(format="rtpol: %(message)s")
    address = Address.parse(listen, 18000)
    asyncio.run(_serve(ReplayServer(served_records(files, rename), speed, now, loop), address))


def served_records(files: list[str], rename: list[str] | None) -> Iterator[bytes]:
    from rtpol._core.sensors.record import BadRecordError
    from rtpol._formats.paths import find_files
    from rtpol._formats.waveforms.reading import read_files
    from rtpol._formats.waveforms.renames import Renames
    from rtpol._seedlink.replay.codes import servable
    from rtpol._seedlink.replay.server import pack

    recordings = read_files(find_files(files), renames := Renames(rename))
    warnings = [f"--rename {rule} matches nothing" for rule in renames.unused()]
    taken = set(recordings.sensors)
    for sensor in recordings.sensors:
        served, warning = servable(sensor, taken)
        warnings += [warning] if warning else []
        taken.add(served)
        for record in recordings.records(sensor):
            try:
                yield from pack(replace(record, sensor=served))
            except BadRecordError as error:
                recordings.refused.append(str(error))
    for line in dict.fromkeys(warnings + recordings.losses()):
        print(f"rtpol: warning: {line}", file=sys.stderr)


async def _serve(server: "ReplayServer", address: Address) -> None:
    import asyncio
    import signal

    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    bound = await server.start(address)
    recording = server.recording
    content = f"{len(recording.channels)} channels, {(recording.end_ns - recording.start_ns) / 1e9:.0f} s"
    print(f"Replaying {content}; SeedLink is listening on {bound}", file=sys.stderr, flush=True)
    try:
        await stop.wait()
    finally:
        await server.close()
