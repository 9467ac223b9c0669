import codecs
import re
from pathlib import Path

import pytest
from pydantic import BaseModel

from rtpol import SettingsError
from rtpol._config import schema
from rtpol._config.checks import check_for_daemon
from rtpol._config.load import load_config

ROOT = Path(__file__).parents[2]
SOURCE = '[[sources]]\nseedlink = "127.0.0.1:18000"\nstreams = ["BK.CMB.00.BH?"]\n'


def loaded(folder, text):
    (folder / "c.toml").write_bytes(text if isinstance(text, bytes) else text.encode())
    check_for_daemon(config := load_config(folder / "c.toml"))
    return config


def test_sources_alone_give_the_shipped_configuration(tmp_path):
    shipped, bare = load_config(ROOT / "config.toml"), loaded(tmp_path, SOURCE)
    check_for_daemon(shipped)
    assert [plan.recipe.method for plan in bare.plan.filters] == ["du-live", "du", "du-gated", "covariance"]
    assert (bare.plan, bare.event_rules) == (shipped.plan, shipped.event_rules)
    assert (bare.broker, bare.http_address) == (shipped.broker, ("127.0.0.1", 9470))
    assert bare.state_folder == tmp_path / "state"


def test_the_shipped_files_commented_settings_are_real(tmp_path):
    text = re.sub(r"^# (\w+ = |\[[\w.]+\])", r"\1", (ROOT / "config.toml").read_text(), flags=re.MULTILINE)
    (tmp_path / "c.toml").write_text(text)
    assert load_config(tmp_path / "c.toml").tables.datalink.filters == ("du-gated",)


def test_the_manual_names_every_setting():
    page = "".join(path.read_text() for path in (ROOT / "docs").rglob("*.md"))
    tables = [kind for kind in vars(schema).values() if isinstance(kind, type) and issubclass(kind, BaseModel)]
    names = {name for table in tables for name in table.model_fields}
    assert len(names) > 50
    assert [name for name in names if not re.search(rf"`\[*{name}\b", page)] == []


def test_an_empty_table_means_none(tmp_path):
    plan = loaded(tmp_path, SOURCE + "[filters]\n").plan
    assert (len(plan.filters), len(plan.triggers)) == (0, 2)


def test_filters_come_after_their_input_and_get_codes_of_their_own(tmp_path):
    text = SOURCE + '[filters.b]\nmethod = "du"\ninput = "a"\n[filters.a]\nmethod = "du"\n'
    assert [(plan.name, plan.location) for plan in loaded(tmp_path, text).plan.filters] == [("a", "DU"), ("b", "D2")]


TEXT = "# Zürich, Besançon\n" + SOURCE


@pytest.mark.parametrize(
    "data",
    [
        codecs.BOM_UTF8 + TEXT.encode(),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("utf-16-be"),
        TEXT.encode("cp1252"),
        TEXT.replace("\n", "\r").encode(),
        TEXT.replace('["BK.CMB.00.BH?"]', '"bk.cmb.00.bh?"').encode(),
    ],
    ids=["bom", "utf-16", "utf-16 bare", "cp1252", "cr", "lower case"],
)
def test_however_the_file_was_saved_it_reads_the_same(tmp_path, data):
    assert loaded(tmp_path, data).tables == loaded(tmp_path, TEXT).tables


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "sources is required"),
        (SOURCE.replace("[[sources]]", "[sources]"), "double brackets"),
        (SOURCE.replace("streams", "stream"), "unknown setting 'stream' (did you mean 'streams'?)"),
        (SOURCE.replace(".00.", "."), "sources[0].streams[0]: 'BK.CMB.BH?' is not NET.STA.LOC.CHA"),
        (SOURCE.replace("18000", "99999"), "sources[0].seedlink"),
        (SOURCE.replace('"BK.CMB.00.BH?"', "“BK.CMB.00.BH?”"), "curly quotes"),
        (SOURCE + 'inventory = "nowhere.xml"', "sources[0].inventory: there is no file"),
        (SOURCE + 'inventory = "c.toml"', "c.toml"),
        (SOURCE + 'start = "yesterday-ish"', "sources[0].start"),
        (SOURCE + 'ca_file = "c.toml"', "not a PEM certificate"),
        (SOURCE + "[mqqt]", "did you mean 'mqtt'"),
        (SOURCE + '[mqtt]\nurl = "http://x"', "mqtt.url: 'http://x' must start with"),
        (SOURCE + '[mqtt]\nprefix = "a/#"', "mqtt.prefix"),
        (SOURCE + '[mqtt]\nusername = "u"\npassword_env = "RTPOL_UNSET"', "RTPOL_UNSET is not set"),
        (SOURCE + '[mqtt]\nca_file = "c.toml"', "need TLS"),
        ("workers = 0\n" + SOURCE, "workers: must be"),
        (SOURCE + '[filters]\nmethod = "du"', "[filters.NAME]"),
        (SOURCE + '[filters."a/b"]\nmethod = "du"', "'a/b'"),
        (SOURCE + "[filters.a]\nwindow_s = 5", "filters.a: method is required"),
        (SOURCE + '[filters.a]\nmethod = "dew"', "filters.a: unknown method 'dew'"),
        (SOURCE + '[filters.a]\nmethod = "du"\nwindow = 5', "did you mean 'window_s'"),
        (SOURCE + '[filters.a]\nmethod = "du"\nlocaton = "A"', "did you mean 'location'"),
        (
            SOURCE + '[filters.a]\nmethod = "du"\nwindow_s = -1',
            "filters.a: window_s: should be greater than 0, found -1",
        ),
        (SOURCE + '[filters.a]\nmethod = "du"\nwindow_s = 1e12', "window_s"),
        (SOURCE + '[filters.a]\nmethod = "du"\nwindow_s = 1e-4', "window_s"),
        (SOURCE + '[filters.a]\nmethod = "du"\nwindow_s = nan', "window_s"),
        (SOURCE + '[filters.a]\nmethod = "du"\nwindow_s = true', "window_s"),
        (SOURCE + '[filters.a]\nmethod = "du"\nwindow_s = 1,5', "decimals with a point"),
        (SOURCE + '[filters.a]\nmethod = "du"\nbandpass_hz = [5, 1]', "low < high"),
        (SOURCE + '[filters.a]\nmethod = "du"\nlocation = "ABC"', "location"),
        (SOURCE + '[filters.a]\nmethod = "du"\ninput = "a"', "circle"),
        (SOURCE + '[filters.a]\nmethod = "du"\ninput = "b"', "unknown filter 'b'"),
        (SOURCE + '[triggers.a]\npreset = "regional"', "triggers.a: unknown preset 'regional'"),
        (SOURCE + "[triggers.a]\nthreshhold = 3", "did you mean 'threshold'"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_a_mistake_is_named(tmp_path, text, message):
    with pytest.raises(SettingsError, match=re.escape(message)):
        loaded(tmp_path, text)


@pytest.mark.parametrize(
    "line", ['url = "mqtt://user:hunter2@host"', 'password = "hunter2"', 'username = "u"\npassword_env = "hunter2"']
)
def test_a_password_in_the_wrong_place_is_refused_without_repeating_it(tmp_path, line):
    with pytest.raises(SettingsError, match="password") as caught:
        loaded(tmp_path, f"{SOURCE}[mqtt]\n{line}")
    assert "hunter2" not in str(caught.value)
