"""The table reader gives every row, in SI, or names the line that it cannot read."""

import math

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from pmfrac._case.expression import parse_number
from pmfrac._errors import InputError
from pmfrac._tables import read_table, reader
from pmfrac._tables.units import parse_unit

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
seeded = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=300,
    suppress_health_check=list(HealthCheck),
)
# By definition: the international foot and pound, standard gravity, and 42 gallons of 231 in3.
FOOT, INCH = 0.3048, 0.0254
PSI, BARREL = 0.45359237 * 9.80665 / INCH**2, 42 * 231 * INCH**3


@pytest.fixture
def read(tmp_path):
    def read(text, known=("x", "pressure"), **options):
        (tmp_path / "a.csv").write_text(text, "utf-8", newline="")
        return read_table(tmp_path / "a.csv", known, **options)

    return read


@pytest.mark.parametrize(
    ("text", "unit", "value"),
    [
        ("psi", "Pa", PSI),
        ("atm", "Pa", 101325),
        ("ft", "m", FOOT),
        ("bbl/day", "m3/s", BARREL / 86400),
        ("lb/ft3", "kg/m3", 0.45359237 / FOOT**3),
        ("psi/ft", "Pa/m", PSI / FOOT),
        ("mD.ft", "m3", 9.869233e-16 * FOOT),
        ("mPa.s", "Pa.s", 1e-3),
        ("m^2", "m2", 1),
        ("deg", "", math.pi / 180),
    ],
)
def test_units_mean_the_same_in_headings_and_options(text, unit, value):
    assert parse_unit(text).size == pytest.approx(value, rel=1e-14, abs=0)
    assert parse_unit(text).dimension == parse_unit(unit).dimension
    assert parse_number(f"1 {text}", unit) == pytest.approx(value, rel=1e-14, abs=0)


@pytest.mark.parametrize("known", [(), ("x", "pressure")])
@pytest.mark.parametrize(
    "text",
    [
        "x (ft),pressure [psi]\n1,2.5\n3,4",
        "x,pressure\nft,psi\n1,2.5\n3,4\n",
        "x（ft）,pressure（psi）\n１,２．５\n3,4\n",
        '"x\n(ft)","pressure\n(psi)"\n1,2.5\n3,4\n',
        "Well 7\n\nX;Pressure\n(ft);(psi)\n1;2,5\n;\n3;4;\n",
        "x pressure\n[ft] [psi]\n1 2.5\n3\t4 /\n",
        "# x, pressure\n# ft, psi\n1, 2.5 # top\n3, 4\n/\n",
        "x\tpressure\nft\tpsi\n1\t2.5\r\r\n3\t4/ -- the end",
        "x | pressure\n1 ft | 2.5psi\n36 inch | 4 psi\n",
        '"x (ft)","pressure (psi)"\r"1","2,5"\r"3","4"',
    ],
)
def test_forms_of_one_table(read, text, known):
    table = read(text, known)
    assert table.names == ["x", "pressure"]
    assert table.numbers("x", "m") == pytest.approx([FOOT, 3 * FOOT], rel=1e-14)
    assert table.numbers("pressure", "Pa") == pytest.approx([2.5 * PSI, 4 * PSI], rel=1e-14)


@pytest.mark.parametrize("header", ["x_ft,Pressure psi", "x (ft)   pressure (psi)"])
def test_units_that_stand_apart_from_a_known_heading(read, header):
    table = read(header + "\n1,2\n")
    assert [table.numbers(name)[0] for name in ("x", "pressure")] == pytest.approx([FOOT, 2 * PSI])


@pytest.mark.parametrize("name", ["m", "G", "Fault #1", "12 #3", "a/b", "5' vein", "50% open", "L"])
def test_a_name_is_neither_a_unit_nor_a_comment(read, name):
    table = read(f"name,x,pressure\n{name},1,2\nb,3,4\n")
    assert (table.texts("name"), table.numbers("x").tolist()) == ([name, "b"], [1, 3])


def test_a_row_that_is_passed_over_is_noted(read):
    table = read('name,x,pressure\n#1,1,2\n"#2",3,4\n# a remark\n')
    assert table.texts("name") == ["#2"]
    assert ["line 2 is taken as a comment" in note for note in table.notes] == [True]
    assert read("name,x,pressure\n#1,1,2\n#2,3,4\n").texts("name") == ["#1", "#2"]
    assert "line 1 is taken as a title" in read("Quarry wall\n1,2,3\n").notes[0]


def test_a_quoted_line_break_is_part_of_its_cell_but_ditto_marks_are_not(read):
    table = read('x,pressure,note\n1,2,"wet,\nand old"\n3,4,"\n5,6,"\n')
    assert (table.numbers("x").tolist(), table.lines.tolist()) == ([1, 3, 5], [2, 4, 5])
    assert table.texts("note")[0] == "wet, and old"


def test_empty_cells_are_nan_on_request(read):
    table = read("x,pressure,y\n1,,5\n2,3\n")
    np.testing.assert_equal(table.numbers("pressure", blank=True), [np.nan, 3])
    np.testing.assert_equal(table.numbers("y", blank=True), [5, np.nan])
    with pytest.raises(InputError, match="line 3: the row is short"):
        read("x pressure y\n1 2 5\n2 3\n").numbers("pressure", blank=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,pressure\n#DIV/0!,#REF!\n1,2", "line 2: '#REF!' for pressure"),
        ("x,pressure\n1,2\n3,1.#INF", "line 3: '1.#INF'"),
        ("x,pressure\n1,2\n3,1e999", "line 3: .* too large"),
        ("x,pressure (GPa)\n1,2\n3,1e305", "line 3: .* too large"),
        ("x,pressure\n1,2\n3,1_0", "line 3: '1_0'"),
        ("x,pressure\n1,2\nTotal", "line 3: '' for pressure"),
        ("x,pressure\nft,furlong\n1,2", "unknown unit 'furlong'"),
        ("x,pressure\nft,ft\n1,2", "pressure: wrong unit"),
        ("x,pressure (bar)\nft,psi\n1,2", "line 2: pressure has two units"),
        ("x pressure\npsi\n1 2", "line 2: it is unclear which columns"),
        ("x,pressure\n1,2 /\n3,4", "line 3: a row follows the / .* line 2"),
        ("0,1\nx,pressure\n1,2", "line 1: a row of numbers stands above the header"),
        ("name,x,pressure\na,1,2\nb,3,4\nTotal,4,6", "line 4: this is a row of totals"),
        ("x,pressure (deg)\n1,2", "pressure: wrong unit"),
        ("x,y\n1,2", "no column pressure; its columns are x, y"),
        pytest.param("1," * 600_000, "line 1 is longer than the limit", id="long line"),
    ],
)
def test_refusals(read, text, cause):
    with pytest.raises(InputError, match=rf"a\.csv.*{cause}"):
        read(text).numbers("pressure", "Pa")


def test_limits(read, monkeypatch):
    with pytest.raises(InputError, match="limit of 10 bytes"):
        read("1,2\n" * 3, max_bytes=10)
    monkeypatch.setattr(reader, "MAX_LINES", 2)
    with pytest.raises(InputError, match="limit of 2 lines"):
        read("1,2\n" * 3)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), (" ", ","), ("\t", ".")])
def test_a_long_table_is_exact_and_knows_its_lines(read, delimiter, mark):
    values = np.random.default_rng(0).lognormal(0, 9, (7000, 2))
    lines = [delimiter.join(map(repr, row)).replace(".", mark) for row in values.tolist()]
    lines.insert(3000, "# halfway")
    table = read("\n".join([f"x{delimiter}pressure", *lines]))
    assert (np.column_stack([table.numbers("x"), table.numbers("pressure")]) == values).all()
    assert table.place(6999).endswith("line 7002")


SPOILT = ["#N/A", "#DIV/0!", "#WERT!", "#####", "nan", "", "-", "?", "1..2", "O.5", "n/a", "1.#IND"]
FILLERS = ["", "  ", "# remark", "% remark", "-- remark"]


@seeded
@given(
    rows=st.lists(st.tuples(*[st.floats(-1e9, 1e9)] * 3), min_size=1, max_size=6),
    form=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|.", " .", " ,"]),
    headed=st.booleans(),
    quoted=st.booleans(),
    end=st.sampled_from(["\n", "\r\n", "\r"]),
    fillers=st.lists(st.tuples(st.integers(0, 6), st.sampled_from(FILLERS)), max_size=2),
    spoilt=st.lists(
        st.tuples(st.integers(0, 5), st.integers(0, 2), st.sampled_from(SPOILT)), max_size=1
    ),
)
def test_all_rows_or_a_refusal(read, rows, form, headed, quoted, end, fillers, spoilt):
    cells = [[f"{value:.17e}".replace(".", form[1]) for value in row] for row in rows]
    for row, column, text in spoilt:
        cells[row % len(rows)][column] = text
    cells = [["x", "y", "pressure"]] * headed + cells
    lines = [form[0].join(f'"{cell}"' if quoted else cell for cell in row) for row in cells]
    for place, text in fillers:
        lines.insert(place, text)

    def columns():
        table = read(end.join(lines))
        return list(zip(*map(table.numbers, range(3)), strict=True))

    if spoilt:
        with pytest.raises(InputError, match=r"a\.csv, line \d"):
            columns()
    else:
        assert columns() == rows


PIECES = [*"0159.,;\t |#\"'/-%()e*", "\n", "\n", "x", "pressure", "psi", "SWOF\n", "--", "#N/A"]


@seeded
@given(st.lists(st.sampled_from(PIECES) | st.text(max_size=2), max_size=30).map("".join))
def test_any_text_gives_finite_numbers_or_our_error(read, text):
    try:
        table = read(text)
        assert (np.diff(table.lines) >= 0).all()
        assert [len(table.cells(row)) for row in range(len(table))] == table.widths.tolist()
        assert np.isfinite(table.numbers(0)).all()
    except InputError as error:
        assert "a.csv" in str(error)
