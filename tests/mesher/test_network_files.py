"""Every row of a published network is read as what it is, or is refused with its line."""

import json
import re

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

from pmfrac._errors import InputError
from pmfrac.mesher._reading import read_network
from pmfrac.mesher._writer import RESERVED_NAMES

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=200,
    suppress_health_check=list(HealthCheck),
)
SQUARE, CUBE = [0, 0, 100, 100], [0, 0, 0, 100, 100, 100]
HEADER = "FID,START_X,START_Y,END_X,END_Y"
TRACES = [[[10, 10], [40, 30], [80, 35]], [[20, 80], [45, 50]]]


@pytest.fixture
def read(tmp_path):
    def read(text, box=SQUARE, **options):
        (tmp_path / "a.txt").write_text(text if type(text) is str else json.dumps(text), "utf-8")
        return read_network(tmp_path / "a.txt", box, **options)

    return read


def points(network):
    return [outline.tolist() for outline in network.outlines]


def features(*geometries, **members):
    """Each geometry is a type, its coordinates and its properties."""
    listed = [
        {"type": "Feature", "geometry": {"type": kind, "coordinates": xy}, "properties": values}
        for kind, xy, values in geometries
    ]
    return {"type": "FeatureCollection", "features": listed, **members}


@pytest.mark.parametrize(
    "text",
    [
        "10\t10\t40\t30\t80\t35\n20\t80\t45\t50\t\t\n",
        "  10.0\t  10.0\t  40.0\t  30.0\t  80.0\t  35.0\t\r20\t80\t45\t50",
        "10,10,40,30,80,35\n20,80,45,50,NaN,NaN\n",
        "1 10 10 40 30 80 35\n2 20 80 45 50\n",
        "# x1, y1, x2, y2, ...\n10,10,40,30,80,35\n20,80,45,50\n",
        "x1,y1,x2,y2\n10,10,40,30,80,35\n20,80,45,50\n",
        "x3,y3,x1,y1,x2,y2\n80,35,10,10,40,30\n,,20,80,45,50\n",
        features(*(("LineString", trace, None) for trace in TRACES)),
    ],
)
def test_a_polyline_a_row(read, text):
    network = read(text)
    assert (points(network), network.names) == (TRACES, ["fracture1", "fracture2"])


def test_rows_of_one_length_are_polylines_unless_they_look_like_more(read):
    assert len(read("10,10,40,30,80,35\n20,80,45,50,55,40").outlines[1]) == 3
    numbered = "1,10,40,30,80,35\n2,80,45,50,55,40"
    for text in (numbered, "10,10,40,30,1e-3,0.6\n20,80,45,50,2e-3,0.6"):
        with pytest.raises(InputError, match="line 1: every row has 6 values.*--layout polylines"):
            read(text)
    assert points(read(numbered, layout="polylines"))[0] == [[1, 10], [40, 30], [80, 35]]


def test_any_text_names_a_fracture(read):
    names = {
        "Fault #1": "fault_1",
        "Fault #2": "fault_2",
        "Fault 2": "fault_2",
        "left": "fracture_left",
        "12a": "fracture12a",
        "1.5": "fracture1_5",
        "N-S, old": "n_s_old",
        "Ålesund": "alesund",
        "断层": "断层",
        "#7": "fracture7",
        "": "fracture11",
    }
    names["Fault #2"] += "_2"  # the plain spelling keeps the plain name
    network = read("\n".join([HEADER, *(f'"{name}",1,2,3,4' for name in names)]))
    assert network.names == list(names.values())
    assert "The fracture 'Fault #2' is the group fault_2_2." in network.notes


@pytest.mark.parametrize("remark", ["# x, y, z", "# x1,y1,z1,x2,y2,z2,...", "# x and y in metres"])
def test_a_remark_on_the_coordinates_is_no_header(read, remark):
    network = read(f"{remark}\n0,0,0,9,9,9\n1,1,1,8,1,1,1,8,1.5 # a, b", None)
    assert (network.box.tolist(), len(network.outlines)) == ([[0, 0, 0], [9, 9, 9]], 1)


@pytest.mark.parametrize("header", [HEADER + "\n", ""])
def test_a_hash_in_a_name_starts_no_comment(read, header):
    network = read(header + "Fault #1,20,25,80,70\nFault #2,35,70,65,30 # old\nB,60,80,90,85")
    assert network.names == ["fault_1", "fault_2", "b"]


@pytest.mark.parametrize(
    ("text", "box", "cause"),
    [
        (HEADER + "\nA,#DIV/0!,25,80,70\nB,1,2,3,4", SQUARE, "line 2: '#DIV/0!' for start_x"),
        ("A,#REF!,#REF!,#REF!,x\nB,1,2,3,4", SQUARE, "line 1: '#REF!'"),
        ("A,one,two,three,4\nB,1,2,3,4", SQUARE, "line 1: 'one'"),
        (HEADER + "\nA,,,,\nB,1,2,3,4", SQUARE, "line 2: '' for start_x"),
        (HEADER + "\n#N/A,1,2,3,4", SQUARE, "line 2: '#N/A' is a spreadsheet's error"),
        (HEADER + "\n1,0,5,2,5,3,5,4,5", SQUARE, "line 2: the row has more cells"),
        (HEADER + ",aperture\nA,1,2,3,4,wide", SQUARE, "line 2: 'wide' for aperture"),
        (HEADER + ",aperture (psi)\nA,1,2,3,4,1", SQUARE, "line 1: aperture: wrong unit"),
        ("xa,xb,ya,yb\n1,2,3,4", SQUARE, "line 1: 'xb' stands where a coordinate y"),
        ("xa,ya,xb,yb,aperture\n1,2,3,4,5", SQUARE, "line 1: 'ya' stands where"),
        ("0.5,2,3,4,1e-3", SQUARE, "line 1: .* '0.5' does not look like one"),
        ("1,2,3,4,5,6\n1,2,3,4,5", SQUARE, "line 2: the row has 5 values"),
        ("x,y\n1,2\n3,4", SQUARE, "need a column FID"),
        ("x1,y1,x2,y2,x3,y3\n1,2,3,4,5", SQUARE, "line 2: a coordinate is missing"),
        ("FID,x,y,set\n1,1,2,a\n1,3,4,b", SQUARE, "line 3: .* two sets"),
        ("50,50,50,30,20,30,45,60,16", CUBE, "line 1: nine values are ambiguous"),
        ("9,9,9,30,30,0,95,80,21\n8,8,8,7,7,30,160,70,9", CUBE, "line 1: nine values are"),
        ("5,5,5,3,2,0.3,0.8,1,8", [0, 0, 0, 10, 10, 10], "line 1: nine values are ambiguous"),
        ("5,5,5,3,2,.3,.8,1,16\n5,5,5,3,-2,.3,.8,1,16", CUBE, "line 1: nine values are ambiguous"),
        ("50,50,50,10,0,0,1", CUBE, "line 1: .* Discs need a header"),
        (f"{HEADER},friction (deg)\n1,1,2,3,4,30", SQUARE, "a coefficient, not an angle"),
        (f"{HEADER},friction\n1,1,2,3,4,30deg", SQUARE, "a coefficient, not an angle"),
        ("x,y,z,radius\n1,2,3,4", CUBE, "discs need the columns dip"),
        ("x,y,z,radius,nx,ny,nz\n1,2,3,4,0,0,0", CUBE, "line 2: the normal is zero"),
        ("x,y,z,radius,dip,strike\n1,2,3,0,30,40", CUBE, "line 2: a radius .* positive"),
        ("x,y,z,radius,dip,strike\n1,2,3,4,0.5,1.2", CUBE, "add --angles rad"),
        ("x,y,z,major_axis,minor_axis,dip,strike\n1,2,3,4,3,30,40", CUBE, "no column pitch"),
        (features(("Point", [1, 2], {})), SQUARE, "feature 1: .* has a Point"),
        (features(("LineString", [[1, 2], [3, None]], {})), SQUARE, "feature 1: .* not a point"),
        (features(("LineString", [[1, 2]], {})), SQUARE, "feature 1: .* 2 or more"),
        (features(("LineString", [[5.1, 60], [5.2, 60]], {})), SQUARE, "longitudes"),
        (features(("LineString", TRACES[0], {"friction": "low"})), SQUARE, "feature 1: 'low'"),
        ('{"type": "Feature",\n"geometry": }', SQUARE, "line 2: not valid JSON"),
    ],
)
def test_refusals(read, text, box, cause):
    with pytest.raises(InputError, match=rf"a\.txt.*{cause}"):
        read(text, box)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("0,0,0,100,100,100\n50,40,30,30,20,0.3,0.8,1.0,16", {}),
        ("a,50,40,30,30,20,0.3,0.8,1.0,16", {}),
        ("50,40,30,30,20,{},{},{},16".format(*np.degrees([0.3, 0.8, 1])), {"angles": "deg"}),
        (
            "center_x,center_y,center_z,major_axis,minor_axis,major_axis_angle,strike_angle,"
            "dip_angle,num_points\n0,0,0,100,100,100\n50,40,30,30,20,0.3,0.8,1.0,16",
            {},
        ),
    ],
)
def test_an_ellipse_of_porepy(read, text, options):
    """Its manual: turn the major axis from x, then tilt by the dip about the line of strike."""
    angles = 2 * np.pi * np.arange(16) / 16
    level = np.column_stack([30 * np.cos(angles), 20 * np.sin(angles), 0 * angles])
    turn = Rotation.from_rotvec([np.cos(0.8), np.sin(0.8), 0]) * Rotation.from_rotvec([0, 0, 0.3])
    (outline,) = read(text, CUBE, **options).outlines
    assert outline == pytest.approx(np.add([50, 40, 30], turn.apply(level)))


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("10,10,10,90,10,10,50,90,70", {}),
        ("10,10,10,20,90,10,50,10,50", {}),
        ("50,50,50,30,20,0.3,0.8,1.0,16", {"layout": "polygons"}),
        ("x1,y1,z1,x2,y2,z2,x3,y3,z3\n50,50,50,30,20,0.3,0.8,1.0,16", {}),
    ],
)
def test_a_triangle_stays_one(read, text, options):
    (outline,) = read(text, CUBE, **options).outlines
    assert outline.ravel().tolist() == [float(cell) for cell in text.split()[-1].split(",")]


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z,radius,dip,dip_direction\n50,40,30,10,30,90",
        "x,y,z,radius,dip [-],dip_direction\n-,-,-,-,-,-\n50,40,30,10,30,90",
        "name,cx,cy,cz,diameter (cm),strike,dip\na,50,40,30,2000,0,30",
        f"x,y,z,r,dip,dip_dir\nm,m,m,m,rad,deg\n50,40,30,10,{np.pi / 6},90",
        f"x,y,z,radius,nx,ny,nz\n50,40,30,10,-1,0,{-(3**0.5)}",
    ],
)
def test_a_disc_that_dips_30_degrees_to_the_east(read, text):
    (outline,) = read(text, CUBE, size=1).outlines
    offsets = outline - [50, 40, 30]
    assert np.linalg.norm(offsets, axis=1) == pytest.approx(10)
    assert offsets[offsets[:, 2].argmin()] == pytest.approx([5 * 3**0.5, 0, -5])
    assert offsets @ [1, 0, 3**0.5] == pytest.approx(0)
    assert np.linalg.norm(np.diff(outline, axis=0), axis=1) == pytest.approx(1, rel=0.05)


def test_the_pitch_turns_the_major_axis_down_from_the_strike(read):
    text = "x,y,z,major_axis,minor_axis,strike,dip,pitch\n0,0,0,4,2,90,90,30"
    (outline,) = read(text, CUBE).outlines
    assert outline[0] == pytest.approx([2 * 3**0.5, 0, -2])
    assert np.linalg.norm(outline, axis=1).min() == pytest.approx(2)


def test_further_columns_come_in_si(read):
    network = read(
        f"{HEADER},Aperture (mm),friction,Set,depth_ft,remark\n"
        "a,1,2,3,4,0.5,,N-S,3,old\nb,1,2,3,5,2um,0.6,1,4,\nc,1,2,3,6,1,0.7,a\n"
    )
    np.testing.assert_equal(
        network.values,
        {
            "aperture": [5e-4, 2e-6, 1e-3],
            "friction": [np.nan, 0.6, 0.7],
            "depth_ft": [3, 4, np.nan],
        },
    )
    assert network.sets == ["n_s", "set1", "set_a"]
    assert any("column remark is not used (line 2: 'old'" in note for note in network.notes)


def test_values_at_points_go_to_the_segments_between_them(read):
    network = read("x,y,name,aperture\n0,0,a,1\n1,0,a,3\n2,1,a,3\n", unit="km")
    assert points(network) == [[[0, 0], [1e3, 0]], [[1e3, 0], [2e3, 1e3]]]
    assert (network.names, network.values["aperture"].tolist()) == (["a", "a"], [2, 3])


def test_geojson_has_names_parts_and_properties(read):
    network = read(
        features(
            ("MultiLineString", TRACES, {"id": 4, "name": "Main", "aperture_mm": 2, "set": "old"}),
            ("LineString", [[1, 2, 9], [3, 4, 9]], {"name": None, "friction": "0.6"}),
        )
    )
    assert points(network) == [*TRACES, [[1, 2], [3, 4]]]
    assert (network.names, network.sets) == (["main", "main", "fracture2"], ["old", "old", ""])
    np.testing.assert_equal(network.values["aperture"], [2e-3, 2e-3, np.nan])
    np.testing.assert_equal(network.values["friction"], [np.nan, np.nan, 0.6])
    ring = [[1, 1, 1], [9, 1, 1], [1, 9, 5], [1, 1, 1]]
    assert points(read(features(("Polygon", [ring], {})), CUBE)) == [ring]


def test_degrees_become_metres(read):
    """On WGS 84 at 60 degrees, a degree is 55,800 m along the parallel and 111,412 m across."""
    text = features(("LineString", [[5.1, 59.95], [5.2, 60.05]], {}))
    network = read(text, [5, 59.9, 5.3, 60.1], unit="deg")
    degree = np.array([55_800, 111_412])
    assert network.box[1] == pytest.approx([0.3, 0.2] * degree, rel=1e-5)
    assert network.outlines[0] == pytest.approx([[0.1, 0.05], [0.2, 0.15]] * degree, rel=1e-5)
    with pytest.raises(InputError, match="too large for a flat map"):
        read(text, [0, 50, 10, 70], unit="deg")


NAMES = st.text(st.sampled_from("aF7é #%-/.,;()'") | st.characters(categories=["L"]), max_size=8)
COORDINATES = st.integers(-9999, 9999).map(lambda whole: whole / 8)


@seeded
@given(
    rows=st.lists(st.tuples(NAMES, *[COORDINATES] * 4), min_size=1, max_size=5),
    form=st.sampled_from([",.", ";,", "\t."]),
)
def test_every_named_row_is_read(read, rows, form):
    lines = [
        form[0].join([f'"{name}"', *(str(value).replace(".", form[1]) for value in values)])
        for name, *values in rows
    ]
    network = read("\n".join([HEADER.replace(",", form[0]), *lines]))
    assert [tuple(outline.ravel()) for outline in network.outlines] == [row[1:] for row in rows]
    for name in network.names:
        assert re.fullmatch(r"\w+", name) and name[0].isalpha() and name not in RESERVED_NAMES


CELLS = st.sampled_from(
    ["1", "20", "3.5", "-7", "0"] * 3 + ["", "a", "#N/A", "b #1", "nan", "1e99"]
)
HEADERS = ["", HEADER, "FID,x,y", "x1,y1,x2,y2,x3,y3,set", "x,y,z,radius,dip,strike,aperture"]


@seeded
@given(
    header=st.sampled_from(HEADERS),
    rows=st.integers(3, 10).flatmap(
        lambda width: st.lists(st.lists(CELLS, min_size=width, max_size=width), max_size=3)
    ),
    box=st.sampled_from([SQUARE, CUBE]),
)
def test_no_row_goes_missing_in_silence(read, header, rows, box):
    rows = [row for row in rows if any(row)]
    try:
        network = read("\n".join([header, *map(",".join, rows)]), box)
    except InputError:
        return
    noted = sum("is taken as a" in note for note in network.notes)
    joints = (
        len(set(network.names)) if any(len(row) < 4 for row in rows) or "FID,x" in header else 0
    )
    is_heading = not header and not any(re.search(r"^-?\d", cell) for cell in rows[0])
    assert len(network.outlines) + joints + noted + is_heading >= len(rows)
