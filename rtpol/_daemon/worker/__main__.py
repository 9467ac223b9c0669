"""The entry point of a worker process. Its argument is the descriptor of its socket to the service."""

import asyncio
import ctypes
import select
import signal
import socket
import sys

_PR_SET_PDEATHSIG = 1


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_IGN)  # the service gets them too, and says what to do
    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)  # die with it, also in mid-computation
    hang_up = select.poll()
    hang_up.register(int(sys.argv[1]), select.POLLHUP)
    if hang_up.poll(0):  # it died even before that, and we must not keep the state folder's lock from its successor
        return
    from rtpol._daemon.worker.worker import serve

    asyncio.run(serve(socket.socket(fileno=int(sys.argv[1]))))


if __name__ == "__main__":
    main()
