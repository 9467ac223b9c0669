"""The daemon's standard job as a capable user would script it: ObsPy, vectorised NumPy and paho. The benchmark's peer.

    python -m benchmarks.plain_script STATIONS SEEDLINK_PORT MQTT_PORT

Each window of Du's filter is computed once, the noise matrix is inverted once a window, and no loop runs over samples.
It leaves out what rtpol also does: gaps and disorder, checkpoints, the outbox, S waves, metrics and the dashboard.
"""

import io
import json
import sys

import numpy as np
import obspy
import paho.mqtt.client as paho
from obspy.clients.seedlink.easyseedlink import EasySeedLinkClient
from scipy import fft, signal

from tests.support.reference_du import degree

RATE_HZ = 100
LENGTH, STEP = 15_000, 1875
WINDOW = 51
HANN = signal.get_window("hann", LENGTH)
TAPERS = signal.windows.dpss(LENGTH, 4, 4)
BAND = signal.butter(3, (2, 15), "band", fs=RATE_HZ, output="sos")


class Du:
    def __init__(self):
        self.held, self.sum = np.zeros((3, LENGTH - STEP)), np.zeros((3, LENGTH))
        self.noise, self.inverse, self.count = 0, None, 0

    def push(self, samples):
        self.held, done = np.hstack([self.held, samples]), [np.empty((3, 0))]
        while self.held.shape[1] >= LENGTH:
            piece = self.held[:, :LENGTH] - self.held[:, :LENGTH].mean(axis=1, keepdims=True)
            spectra = fft.rfft(piece[:, np.newaxis] * TAPERS)
            matrix = np.einsum("akf,bkf->fab", spectra, spectra.conj())
            self.noise = 0.95 * self.noise + 0.05 * matrix
            if self.count % 8 == 0:
                self.inverse = np.linalg.inv(self.noise)
            self.sum += HANN * fft.irfft(degree(self.inverse @ matrix) ** 6 * fft.rfft(HANN * piece), LENGTH) / 3
            done.append(self.sum[:, :STEP])
            self.sum = np.hstack([self.sum[:, STEP:], np.zeros((3, STEP))])
            self.held, self.count = self.held[:, STEP:], self.count + 1
        return np.hstack(done)


def sliding_mean(values, length):
    total = np.cumsum(np.concatenate([np.zeros_like(values[:1]), values]), axis=0)
    return (total[length:] - total[:-length]) / length


class Covariance:
    def __init__(self):
        self.held = np.zeros((WINDOW - 1 + WINDOW // 2 - 1, 3))

    def push(self, samples):
        data = np.vstack([self.held, samples.T])
        self.held = data[-len(self.held) :]
        mean = sliding_mean(data, WINDOW)
        matrices = sliding_mean(data[:, :, None] * data[:, None], WINDOW) - mean[:, :, None] * mean[:, None]
        values, vectors = np.linalg.eigh(matrices)
        linearity = 1 - values[:, 1:2] / np.maximum(values[:, 2:], 1e-30)
        weights = sliding_mean(linearity, WINDOW // 2) * sliding_mean(vectors[:, :, 2] ** 2, WINDOW // 2)
        return (data[len(self.held) // 2 :][: len(weights)] * weights).T


class Trigger:
    """Recursive STA/LTA of band-passed three-component power, and the principal axis at the trigger."""

    def __init__(self):
        self.band, self.short, self.long, self.armed = np.zeros((len(BAND), 3, 2)), [0.0], [1e9], True

    def push(self, samples):
        passed, self.band = signal.sosfilt(BAND, samples, zi=self.band)
        power = (passed**2).sum(axis=0)
        short, self.short = signal.lfilter([0.02], [1, -0.98], power, zi=self.short)
        long, self.long = signal.lfilter([0.001], [1, -0.999], power, zi=self.long)
        ratio, was_armed = short / long, self.armed
        self.armed = ratio[-1] < 1.5 or (was_armed and ratio.max() <= 4)
        if not was_armed or ratio.max() <= 4:
            return None
        axis = np.linalg.eigh(passed @ passed.T)[1][:, 2]
        return int(np.argmax(ratio > 4)), np.degrees(np.arctan2(-axis[2] * axis[0], -axis[1] * axis[0])) % 360


class Station:
    def __init__(self, stats, broker):
        self.stats, self.broker, self.index = stats, broker, 0
        self.waiting = {code: np.empty(0) for code in "ZNE"}
        self.filters, self.given = {"du": Du(), "covariance": Covariance()}, {"du": 0, "covariance": 0}
        self.trigger = Trigger()

    def add(self, trace):
        self.waiting[trace.stats.channel[-1]] = np.append(self.waiting[trace.stats.channel[-1]], trace.data)
        count = min(map(len, self.waiting.values()))
        if count < RATE_HZ:
            return
        samples = np.array([row[:count] for row in self.waiting.values()])
        self.waiting = {code: row[count:] for code, row in self.waiting.items()}
        if found := self.trigger.push(samples):
            time = self.stats.starttime + (self.index + found[0]) / RATE_HZ
            payload = json.dumps({"time": str(time), "back_azimuth_deg": found[1]})
            self.broker.publish(f"script/trigger/{self.stats.station}", payload, qos=1)
        self.index += count
        for name, running in self.filters.items():
            if (out := running.push(samples)).size:
                self.publish(name, out)

    def publish(self, name, samples):
        header = {"network": "XX", "station": self.stats.station, "sampling_rate": RATE_HZ}
        header["starttime"] = self.stats.starttime + self.given[name] / RATE_HZ
        rows = zip("ZNE", samples.astype(np.float32, order="C"), strict=True)
        stream = obspy.Stream([obspy.Trace(row, header | {"channel": f"HH{code}"}) for code, row in rows])
        stream.write(buffer := io.BytesIO(), format="MSEED", reclen=512)
        self.broker.publish(f"script/waveform/{name}/{self.stats.station}", buffer.getvalue(), qos=1)
        self.given[name] += samples.shape[1]


def main(count, seedlink_port, mqtt_port):
    broker, stations = paho.Client(paho.CallbackAPIVersion.VERSION2), {}
    broker.connect("127.0.0.1", mqtt_port)
    broker.loop_start()

    def on_data(trace):
        if trace.stats.station not in stations:
            stations[trace.stats.station] = Station(trace.stats, broker)
        stations[trace.stats.station].add(trace)

    client = EasySeedLinkClient(f"127.0.0.1:{seedlink_port}", autoconnect=False)
    client.conn.timeout, client.on_data = 30, on_data
    client.connect()
    for number in range(count):
        client.select_stream("XX", f"S{number:04}", "HH?")
    client.run()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
