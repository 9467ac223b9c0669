"""Synthetic recordings for the tests of files and file jobs."""

import io

import numpy as np
import obspy

from tests.support.waves import decaying

START = obspy.UTCDateTime("2020-03-01T12:00:00")


def noise_stream(seconds=60, rate_hz=50.0, station="AAA", channels="ZNE", start=START, seed=0, location="00"):
    """White noise of 100 counts."""
    rng = np.random.default_rng(seed)
    header = {"network": "XX", "station": station, "location": location, "starttime": start, "sampling_rate": rate_hz}
    return obspy.Stream(
        obspy.Trace(rng.normal(0, 100, round(seconds * rate_hz)).astype(np.int32), header | {"channel": f"HH{code}"})
        for code in channels
    )


def add_p_wave(stream, onset, back_azimuth_deg=60.0, frequency_hz=5.0):
    """An upward first motion, away from the source, 50 times the noise, on a Z, N, E stream."""
    angle = np.radians(back_azimuth_deg)
    for trace, share in zip(stream, (1.0, -0.7 * np.cos(angle), -0.7 * np.sin(angle)), strict=True):
        wave = decaying(trace.times() - (onset - trace.stats.starttime), frequency_hz, 6 / frequency_hz)
        trace.data += (5000 * share * wave).astype(np.int32)
    return stream


def as_records(stream, length=512, **options):
    """Packed by ObsPy, channel after channel."""
    file = io.BytesIO()
    stream.write(file, format="MSEED", reclen=length, **options)
    data = file.getvalue()
    return [data[at : at + length] for at in range(0, len(data), length)]


def saved(stream, path):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(b"".join(as_records(stream)))
    return path


def rows(stream, components="ZNE"):
    return np.array([stream.select(component=code)[0].data for code in components], dtype=float)


def station_xml(channels, station="AAA", site="Pointe-à-Pitre", encoding="UTF-8"):
    """`channels` holds a code, azimuth, dip and sensitivity for each."""
    place = "<Latitude>16.2</Latitude><Longitude>-61.5</Longitude><Elevation>0</Elevation>"
    parts = [
        f'<Channel code="{code}" locationCode="00" startDate="2020-01-01T00:00:00Z">\n{place}<Depth>0</Depth>'
        f"<Azimuth>{azimuth}</Azimuth><Dip>{dip}</Dip><Response><InstrumentSensitivity><Value>{gain}</Value>"
        "<Frequency>1</Frequency><InputUnits><Name>m/s</Name></InputUnits><OutputUnits><Name>count</Name></OutputUnits>"
        "</InstrumentSensitivity></Response></Channel>\n"
        for code, azimuth, dip, gain in channels
    ]
    return (
        f'<?xml version="1.0" encoding="{encoding}"?>\n'
        '<FDSNStationXML xmlns="http://www.fdsn.org/xml/station/1" schemaVersion="1.2">\n'
        '<Source>test</Source><Created>2020-01-01T00:00:00Z</Created><Network code="XX">\n'
        f'<Station code="{station}">{place}<Site><Name>{site}</Name></Site>\n{"".join(parts)}</Station>\n'
        "</Network></FDSNStationXML>\n"
    )
