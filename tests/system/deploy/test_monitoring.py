"""Compose's Mosquitto, rtpol and Prometheus, run from their configurations as plain processes."""

import json
import math
import re
import tomllib
from http.client import HTTPConnection
from types import SimpleNamespace
from urllib.parse import urlencode

import pytest
import yaml
from prometheus_client.parser import text_string_to_metric_families

from tests.support import quakes
from tests.support.rig import Process, Rig, free_port, wait_for
from tests.support.simulation import Network
from tests.system.deploy.files import DEPLOY, ROOT, read_yaml, succeed, tool
from tests.system.deploy.mosquitto import PASSWORDS, start_mosquitto

RULES = [rule for group in read_yaml("prometheus/alerts.yml")["groups"] for rule in group["rules"]]
DASHBOARD = json.loads((DEPLOY / "grafana/rtpol.json").read_text())
PAGE = (ROOT / "docs/reference/metrics.md").read_text()
NETWORK = Network.scattered(6, radius_km=60)
NETWORK.turns_deg["XX.S5.00.HH"] = 180
QUAKES = [NETWORK.quake(time_s, 8 - time_s / 30, time_s % 17) for time_s in range(60, 400, 45)]
VARIABLES = {"$instance": ".*", "$sensor": ".*", "$__rate_interval": "1h", "$__range": "6h"}


class Prometheus(Process):
    def __init__(self, folder, target):
        config, port = read_yaml("prometheus/prometheus.yml"), free_port()
        config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
        config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
        config["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
        (folder / "prometheus.yml").write_text(yaml.dump(config))
        flags = [f"--config.file={folder}/prometheus.yml", f"--storage.tsdb.path={folder}/data"]
        super().__init__([tool("prometheus"), *flags, f"--web.listen-address=127.0.0.1:{port}"], port, folder / "p.log")

    def ask(self, route, **parameters):
        """None while it is starting."""
        connection = HTTPConnection("127.0.0.1", self.port, timeout=30)
        connection.request("GET", f"/api/v1/{route}?{urlencode(parameters)}")
        with connection.getresponse() as response:
            body = response.read()
        connection.close()
        assert response.status in (200, 503), (parameters, body)
        return json.loads(body)["data"] if response.status == 200 else None

    def query(self, expression):
        """The labels and value of each series that has a number."""
        for name, value in VARIABLES.items():
            expression = expression.replace(name, value)
        found = (self.ask("query", query=expression) or {}).get("result", [])
        return [(one["metric"], value) for one in found if math.isfinite(value := float(one["value"][1]))]


def start_daemon(rig, server, broker):
    shipped = tomllib.loads((DEPLOY / "rtpol/config.toml").read_text())
    del shipped["mqtt"]["url"]
    NETWORK.inventory(rate_hz=50).write(inventory := str(rig.folder / "stations.xml"), format="STATIONXML")
    streams = [f"{sensor}?" for sensor in (*NETWORK.places, "XX.NONE.00.BH")]
    tables = {"source": {"streams": streams, "timeout_s": 10, "inventory": inventory}, "mqtt": shipped["mqtt"]}
    tables |= {"earthquakes": {"wait_s": 5}, "notifications": {"duty": {"url_env": "DUTY_URL"}}}
    return rig.daemon(server, broker, tables, env=PASSWORDS | {"DUTY_URL": f"json://127.0.0.1:{free_port()}"}).start()


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    """After Prometheus has watched earthquakes on six stations, one of them turned round. A seventh never sends."""
    rig = Rig(tmp_path_factory.mktemp("monitoring"))
    try:
        stream = NETWORK.stream(QUAKES, duration_s=840, rate_hz=50)  # long enough for the last to become final
        server = rig.replay([quakes.save(stream, rig.folder / "quake.mseed")], "--speed", "0", start=False)
        daemon = start_daemon(rig, server, start_mosquitto(rig))
        prometheus = rig.add(Prometheus(rig.folder, f"127.0.0.1:{daemon.port}")).start()
        wait_for(lambda: prometheus.query("rtpol_worker_up == 1"), daemon.log, timeout_s=600)
        server.start()
        daemon.wait_until_fed(quakes.ends_s(stream))
        for sign in (
            f'rtpol_earthquake_revisions_total{{status="final"}} >= {len(QUAKES)}',
            *("rtpol_events_total > 0", "rtpol_sensor_fault", "rtpol_earthquake_waveform_bytes > 0"),
            *("rtpol_station_problem", "rate(rtpol_gaps_total[1h])"),
        ):
            wait_for(lambda sign=sign: prometheus.query(sign), lambda sign=sign: f"{sign}\n{daemon.log()}")
        yield SimpleNamespace(daemon=daemon, prometheus=prometheus, scrape=daemon.get("/metrics")[1])
    finally:
        rig.close()


def test_prometheus_holds_what_happened(stack):
    def value(expression):
        return sum(number for _, number in stack.prometheus.query(expression))

    assert value('rtpol_earthquakes_total{kind="local"}') == value("rtpol_catalogue_earthquakes") == len(QUAKES)
    assert value('rtpol_triggers_total{detector="local", phase="P"}') == len(QUAKES) * len(NETWORK.places)
    assert value("rtpol_faulty_sensors") == value('rtpol_sensor_fault{sensor="XX.S5.00.HH", fault="reversed"}') == 1
    assert value('abs(rtpol_sensor_turn_degrees{sensor="XX.S5.00.HH"})') == pytest.approx(180, abs=5)
    wait_for(lambda: (stack.daemon.stations()["XX.S5.00.HH"]["check"] or {}).get("faults") == ["reversed"], "the fault")
    assert value('rtpol_last_sample_timestamp_seconds{sensor="XX.S3.00.HH"}') == pytest.approx(
        quakes.START.timestamp + 839.98, abs=1e-3
    )
    assert value('rtpol_station_problem{station="XX.NONE"}') == 1
    assert value("rtpol_trigger_delay_seconds_count") >= 5


def test_the_daemon_answers_to_the_name_that_compose_scrapes(stack):
    (target,) = read_yaml("prometheus/prometheus.yml")["scrape_configs"][0]["static_configs"][0]["targets"]
    assert stack.daemon.get("/metrics", {"Host": target})[0] == 200


def test_promtool_passes_the_metrics(stack):
    assert succeed(tool("promtool"), "check", "metrics", input=stack.scrape) == ""


def test_promtool_passes_the_rules_and_each_has_a_test_that_fires_it():
    succeed(tool("promtool"), "check", "config", DEPLOY / "prometheus/prometheus.yml")
    succeed(tool("promtool"), "test", "rules", DEPLOY / "prometheus/alerts_test.yml")
    cases = [case for test in read_yaml("prometheus/alerts_test.yml")["tests"] for case in test["alert_rule_test"]]
    for fires in (True, False):
        assert {case["alertname"] for case in cases if ("exp_alerts" in case) == fires} == {r["alert"] for r in RULES}


def test_every_alert_reads_series_that_exist(stack):
    for rule in RULES:
        selectors = re.findall(r"\b(?:rtpol_\w+|up)(?:\{.*?\})?", rule["expr"])
        assert selectors and all(map(stack.prometheus.query, selectors)), rule["alert"]


def test_the_absent_station_alone_is_about_to_raise_its_alert(stack):
    def troubled():
        alerts = [alert["labels"] for alert in stack.prometheus.ask("alerts")["alerts"]]
        return [labels["sensor"] for labels in alerts if labels["alertname"] == "RtpolSensorInTrouble"]

    wait_for(lambda: troubled() == ["XX.NONE.00.BH"], troubled)


def test_every_grafana_query_returns_data_with_the_labels_of_its_legend(stack):
    targets = [target for panel in DASHBOARD["panels"] if panel["type"] != "row" for target in panel["targets"]]
    assert targets
    for target in targets:
        series = wait_for(lambda target=target: stack.prometheus.query(target["expr"]), target["expr"], timeout_s=30)
        assert set(re.findall(r"\{\{(\w+)\}\}", target["legendFormat"])) <= set(series[0][0]), target
    for variable in DASHBOARD["templating"]["list"]:
        if variable["type"] == "query":
            selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
            assert label in stack.prometheus.query(selector)[0][0]


def test_the_manual_names_the_metrics_and_labels_of_a_real_scrape(stack):
    rows = re.findall(r"^\| `(rtpol_\w+)` \|(.*?)\|", PAGE, re.MULTILINE)
    scraped = {
        family.name + "_total" * (family.type == "counter"): set(family.samples[0].labels) - {"le"}
        for family in text_string_to_metric_families(stack.scrape)
        if not family.name.startswith("process_")
    }
    assert {name: set(re.findall(r"\w+", labels)) for name, labels in rows} == scraped
    assert all(
        f"`{value}`" in PAGE
        for value in re.findall(r'(?:reason|kind|stage|problem|fault|result|status)="(\w+)"', stack.scrape)
    )


def test_the_manual_names_the_alerts():
    rows = re.findall(r"^\| `(Rtpol\w+)` \| (\w+) \|", PAGE, re.MULTILINE)
    assert rows == [(rule["alert"], rule["labels"]["severity"]) for rule in RULES]
