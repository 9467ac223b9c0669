"""`rtpol replay` as a process."""

import asyncio
import re
import signal
import sys

import numpy as np
import obspy
import pytest
from obspy.clients.seedlink import Client


async def command(*arguments):
    arguments = ("-m", "rtpol", "replay", *map(str, arguments), "--listen", "127.0.0.1:0")
    return await asyncio.create_subprocess_exec(sys.executable, *arguments, stderr=asyncio.subprocess.PIPE)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
async def test_the_command_serves_a_folder_and_stops_cleanly(tmp_path, stop):
    stream = obspy.read()
    stream[0].write(str(tmp_path / "z.sac"), "SAC")
    stream[1:].write(tmp_path / "horizontals.mseed", reclen=4096)
    (tmp_path / "broken.mseed").write_bytes(b"nothing")
    process = await command(tmp_path, "--speed", 0)
    try:
        said = (await asyncio.wait_for(process.stderr.readuntil(b"127.0.0.1:"), 120)).decode()
        client = Client("127.0.0.1", int(await process.stderr.readline()), timeout=30)
        span = stream[0].stats.starttime, stream[0].stats.endtime
        served = await asyncio.to_thread(client.get_waveforms, "BW", "RJOB", "", "EH?", *span)
    finally:
        process.send_signal(stop)
        _, rest = await process.communicate()
    assert re.search(r"warning: .*broken\.mseed", said)
    assert (process.returncode, rest) == (0, b"")
    for trace in stream:
        np.testing.assert_allclose(served.select(id=trace.id)[0].data, trace.data, rtol=1e-7)


async def test_the_command_names_a_missing_file(tmp_path):
    process = await command(tmp_path / "absent.mseed")
    _, said = await process.communicate()
    assert (process.returncode, said.decode()) == (2, f"rtpol: {tmp_path}/absent.mseed: no such file or folder\n")
