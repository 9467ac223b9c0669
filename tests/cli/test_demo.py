import obspy
import pytest

import rtpol
from rtpol._cli.demo import simulation
from rtpol._cli.demo.commentary import truth_line
from rtpol._cli.demo.recordings import demo_records


@pytest.mark.filterwarnings("ignore:Sample spacing")
def test_the_simulated_network_gives_its_earthquakes_and_no_other():
    header = {"network": simulation.NETWORK, "sampling_rate": simulation.RATE_HZ}
    stream = obspy.Stream(
        [
            obspy.Trace(
                row[: round(400 * simulation.RATE_HZ)], header | {"station": sensor.station, "channel": f"BH{code}"}
            )
            for sensor, counts in simulation.ground_motion(900)
            for code, row in zip("ZNE", counts, strict=True)
        ]
    )
    small, larger, distant = found = rtpol.detect_earthquakes(stream, simulation.inventory())
    assert (small.magnitude, larger.magnitude) == pytest.approx((1.4, 2.6), abs=0.15)
    assert distant.back_azimuth_deg == pytest.approx(40, abs=5)
    lines = [truth_line(one, one.time.timestamp(), simulation.EARTHQUAKES) for one in found]
    assert [line.split(",")[0].split(": ")[1] for line in lines] == ["ML 1.4", "ML 2.6", "distant"]
    assert "no such earthquake" in truth_line(small, 20, simulation.EARTHQUAKES)


def test_the_demo_has_data_even_without_obspys_test_files(monkeypatch, tmp_path):
    monkeypatch.setattr(obspy, "__file__", str(tmp_path / "__init__.py"))
    assert {str(record.sensor) for record in demo_records()} == {"BW.RJOB..EH"}
