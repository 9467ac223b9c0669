import pytest

from rtpol import SettingsError
from rtpol._formats.offsets import read_offsets

PLAIN = "station,offset_km\nA1,-0.25\nB2,1234.5\n"


def read(tmp_path, content):
    path = tmp_path / "offsets.csv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_offsets(path)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        'station,offset_km,note\nA1,-0.25 km,"two\nlines"\nC3,,not surveyed\nＢ２,１２３４．５,\n',
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        "sep=;\nStation;Offset (km);\na1;-0,25;\n;;\nb2;1.234,5;\n",
        'Offsets by station\n\n"Distance [m]", Note, Station code\n−250,"a, b", A1 \n"1,234,500.0",,B2',
        "# station  offset_km\nA1   -.25\n# moved\nB2   1.2345E+03\nA1 -0.250\n",
        "id,station,offset_km\n1,A1,-0.25\n2,B2,1\u00a0234.5\n",
    ],
)
def test_any_usual_way_of_saving_gives_the_same_offsets(tmp_path, content):
    assert read(tmp_path, content) == {"A1": -0.25, "B2": 1234.5}


def test_a_network_column_joins_the_code(tmp_path):
    assert read(tmp_path, "net,sta,distance_m\nBK,CMB,1500\n") == {"BK.CMB": 1.5}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "it is empty"),
        ("A1,0.5\n", "needs a header such as station,offset_km.*begins with 'A1,0.5'"),
        ("station,offset\nA1,5\n", "line 1: the column 'offset' has no unit"),
        ("station,offset_m,offset_km\nA1,5,5\n", "names the offset twice"),
        ("station,offset_km\n", "no offsets"),
        ("station,offset_km\n,5\n", "line 2 has an offset but no station"),
        ("station,offset_m\nA1,5 km\n", "line 2: the offset must be a number"),
        ("station\toffset_m\nA1\t1.250\n", "could stand for decimals or for thousands"),
        ("station,offset_km\nA1,nan\n", "line 2: the offset must be a number.*'nan'"),
        ("station,offset_km\nA1,0,5\n", "line 2 has 3 cells where the header has 2"),
        ("station;offset_m\nA1;1.250\n", "line 2: .*'1.250' could stand for decimals or for thousands"),
        ('station,offset_m\nA1,"1,250"\n', "line 2: .*'1,250' could stand for decimals or for thousands"),
        ("station,offset_km\nA1,1\na1,2\n", "line 3 gives A1 a second, different offset"),
    ],
)
def test_a_doubtful_file_is_refused_with_its_cause(tmp_path, content, message):
    with pytest.raises(SettingsError, match=f"offsets.csv.*{message}"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "text",
    [
        "station lat lon offset_km\nA 47.1 12.1 0.5\nB 47.2 12.1 1.5\n",
        "Station offsets for the line\n# station  Distance (m)   gain\n---- ---- ----\nA   500   x\n B \t1500  y\n",
    ],
)
def test_columns_parted_by_spaces_may_be_more_than_two(tmp_path, text):
    (path := tmp_path / "line.txt").write_text(text)
    assert read_offsets(path) == {"A": 0.5, "B": 1.5}
    path.write_text(text + "C 2.5\n")
    with pytest.raises(SettingsError, match="has 2 cells"):
        read_offsets(path)
