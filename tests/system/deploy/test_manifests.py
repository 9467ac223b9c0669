"""The systemd unit, the Compose file and the Kubernetes manifests."""

import re
import sys
import tomllib

import kubernetes_validate
import pytest
import yaml

from rtpol._config.checks import check_for_daemon
from rtpol._config.load import load_config
from rtpol._core.sensors.patterns import Share
from tests.system.deploy.files import DEPLOY, ROOT, read_yaml, succeed, tool

SERVICES = read_yaml("compose.yaml")["services"]
SERVICE, STATEFUL_SET = yaml.safe_load_all((DEPLOY / "kubernetes/rtpol.yaml").read_text())
POD = STATEFUL_SET["spec"]["template"]["spec"]
(CONTAINER,) = POD["containers"]


@pytest.fixture
def unit(tmp_path):
    """With a program that exists here."""
    text = (DEPLOY / "systemd/rtpol.service").read_text().replace("/opt/rtpol/bin/rtpol", sys.executable)
    (path := tmp_path / "rtpol.service").write_text(text)
    return path


def test_systemd_has_no_complaint_about_the_unit(unit):
    assert "rtpol.service" not in succeed(tool("systemd-analyze"), "verify", unit)


def test_systemd_rates_the_units_exposure_under_2_of_10(unit):
    succeed(tool("systemd-analyze"), "security", "--offline=true", "--threshold=20", unit)


def test_everything_waits_over_90_seconds_for_a_stop(unit):
    assert int(re.search(r"^TimeoutStopSec=(\d+)$", unit.read_text(), re.MULTILINE)[1]) > 90
    assert int(SERVICES["rtpol"]["stop_grace_period"].removesuffix("s")) > 90
    assert POD["terminationGracePeriodSeconds"] > 90


@pytest.mark.parametrize("name", SERVICES)
def test_a_compose_service_is_confined_and_finds_its_files(name):
    service = SERVICES[name]
    assert all(port.startswith("127.0.0.1:") for port in service["ports"])
    assert (service["read_only"], service["cap_drop"]) == (True, ["ALL"])
    for source in (volume.split(":")[0] for volume in service["volumes"]):
        assert (DEPLOY / source).exists() if source.startswith("./") else source in read_yaml("compose.yaml")["volumes"]
    for key, value in service.get("environment", {}).items():
        assert "PASSWORD" not in key or re.fullmatch(r"\$\{\w+:\?.*\}", value)


def test_composes_configuration_is_valid_and_keeps_its_state_in_the_volume(monkeypatch):
    for key in SERVICES["rtpol"]["environment"]:
        monkeypatch.setenv(key, "secret")
    check_for_daemon(config := load_config(DEPLOY / "rtpol/config.toml"))
    assert f"rtpol:{config.state_folder}" in SERVICES["rtpol"]["volumes"]
    assert config.broker.address.host in SERVICES
    autosave_s = re.search(r"^autosave_interval (\d+)", (DEPLOY / "mosquitto/mosquitto.conf").read_text(), re.MULTILINE)
    assert int(autosave_s[1]) + 1 < config.tables.mqtt.resend_s


@pytest.mark.parametrize("version", ["1.28", kubernetes_validate.utils.latest_version()])
def test_the_manifests_fit_the_kubernetes_schemas(version):
    for manifest in (SERVICE, STATEFUL_SET):
        kubernetes_validate.validate(manifest, version, strict=True)
    with pytest.raises(kubernetes_validate.ValidationError):
        kubernetes_validate.validate(STATEFUL_SET | {"spec": STATEFUL_SET["spec"] | {"replica": 4}}, version, True)


def test_each_pod_takes_its_own_shard():
    replicas = STATEFUL_SET["spec"]["replicas"]
    text = CONTAINER["args"][CONTAINER["args"].index("--shard") + 1]
    index = {"fieldRef": {"fieldPath": "metadata.labels['apps.kubernetes.io/pod-index']"}}
    for number in range(replicas):
        values = {one["name"]: number if one.get("valueFrom") == index else one["value"] for one in CONTAINER["env"]}
        assert Share.parse(re.sub(r"\$\((\w+)\)", r"{\1}", text).format(**values)) == (number, replicas)


def test_the_pods_configuration_is_valid_and_fits_its_mounts(tmp_path):
    mounts = {mount["name"]: mount["mountPath"] for mount in CONTAINER["volumeMounts"]}
    claims = [claim["metadata"] for claim in STATEFUL_SET["spec"]["volumeClaimTemplates"]]
    assert set(mounts) == {volume["name"] for volume in [*POD["volumes"], *claims]}
    for key in re.findall(r"--from-literal=([\w-]+)=", (ROOT / "docs/operate/deployment.md").read_text()):
        (tmp_path / key).write_text("a secret that is long enough")
    text = (DEPLOY / "kubernetes/config.toml").read_text()
    (tmp_path / "config.toml").write_text(text.replace(mounts["secrets"], str(tmp_path)))
    check_for_daemon(config := load_config(tmp_path / "config.toml"))
    assert config.state_folder.is_relative_to(mounts["state"])
    assert config.http_address.port == CONTAINER["ports"][0]["containerPort"]
    (image,) = read_yaml("kubernetes/kustomization.yaml")["images"]
    assert image["newTag"] == tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
