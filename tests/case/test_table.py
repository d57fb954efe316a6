import pytest

from pmfrac._case.table import read_law, read_table
from pmfrac._errors import InputError

CLEAN = "saturation_w,capillary_pressure\n0.25,125000\n0.5,1500\n1,0\n"
MESSY = {
    "clean": CLEAN,
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", "   "),
    "title and blank rows": "Core 7, saturation test\n,\n" + CLEAN.replace("\n", "\r\n,\r\n\r\n"),
    "comments": "# " + CLEAN + "# measured, twice\n#0.7,3\n",
    "quoted": '"Saturation W","Capillary pressure"\n"0,25","1,25E+05"\n"0,5",1500\n1,0',
    "thousands": "saturation_w;capillary_pressure\n0,25;125.000\n0,5;1 500\n1;0",
    "fortran": CLEAN.replace("125000", "1.25D+5"),
    "units": "saturation_w [%],capillary_pressure (kPa)\n25,125\n50,1.5\n100,0 bar",
    "other order": "note,capillary_pressure,saturation_nw\nwet,0,0\n,1500,0.5\né,125000,0.75",
}


def read(tmp_path, text, columns=("capillary_pressure",), encoding="utf-8"):
    (tmp_path / "law.csv").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "law.csv", columns)


@pytest.mark.mpi
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
@pytest.mark.parametrize("form", MESSY)
def test_messy_tables_give_the_clean_result(tmp_path, form, encoding):
    table = read(tmp_path, MESSY[form], encoding=encoding)
    assert table.saturation_w.tolist() == [0.25, 0.5, 1]
    assert {name: column.tolist() for name, column in table.columns.items()} == {
        "capillary_pressure": [125000, 1500, 0]
    }


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0.25,125000\n1,0", "no header row"),
        (CLEAN.replace("_w", "_w,saturation_w"), "line 1: two columns"),
        ("saturation_w,capillary_pressure\n1,0", "at least two rows"),
        (CLEAN.replace(".", ","), "line 2: the row has more cells"),
        (CLEAN.replace("0.5", "#N/A"), "line 3: .* a number is needed"),
        (CLEAN.replace(",1500", ""), "line 3: .* a number is needed"),
        (CLEAN.replace("1500", "nan"), "line 3: .* a number is needed"),
        (CLEAN.replace("1500", "15mm"), "line 3: .* wrong unit"),
        (CLEAN.replace("0.5", "50"), r"line 3: .* must be in \[0, 1\]"),
        (CLEAN.replace("0.5", "0.25"), "line 3: the same saturation"),
        (CLEAN.replace("1500", "-1"), "line 4: capillary_pressure must not increase"),
        (CLEAN.replace("0.5", '"0,5"'), "line 3: .* decimal mark"),
        ("saturation_w;capillary_pressure\n0;1,250\n1;0", "line 2: .* decimal or separate"),
        ("saturation_w,saturation_nw,capillary_pressure\n0,1,1\n1,1,0", "do not add up to 1"),
        pytest.param(CLEAN + "1,0\n" * 10_000, "limit of 10,000 rows", id="too long"),
    ],
)
def test_refusals(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"law\.csv.*{cause}"):
        read(tmp_path, text)


def test_relative_permeabilities_are_monotone_but_may_be_flat(tmp_path):
    text, columns = "saturation_w,relperm_w,relperm_nw\n0,0,1\n0.5,0,0\n1,1,", ["relperm_nw"]
    assert read(tmp_path, text + "0", columns).columns["relperm_nw"].tolist() == [1, 0, 0]
    with pytest.raises(InputError, match="line 4: relperm_nw must not increase"):
        read(tmp_path, text + "0.1", columns)


PSI = 0.45359237 * 9.80665 / 0.0254**2
ALL = ("relperm_w", "relperm_nw", "capillary_pressure")
ROWS = "0.2 0 1 7\n0.5 0.2 0.3 2\n0.8 1 0 0"
FIELD_TABLES = {
    "slash": f"saturation_w relperm_w relperm_nw capillary_pressure(psi)\n{ROWS} /\n",
    "row of units": f"Sw krw krow Pcow\n- - - psi\n{ROWS}",
    "per cent": "Sw;krw;krn;Pc\n%;frac;frac;psia\n20;0;1;7\n50;0,2;0,3;2\n80;1;0;0",
    "SWOF": f"RUNSPEC\nFIELD\nDIMENS\n1 2 3 /\nPROPS\nSWOF -- core 7\n{ROWS}\n/\nPVTW\n1 2 /\n",
    "unit in a comment": f"SWOF\n-- Sw krw krow Pcow (psi)\n{ROWS} / end of table\n",
    "free format": "FIELD\nSWOF\n0.2 0\n1 7 0.5 0.2 0.3 2D0\n0.8 1 2*0/",
    "SGOF": "FIELD\nSGOF\n0.2 0 1 0\n0.5 0.3 0.2 2\n0.8 1 0 7 /",
}


@pytest.mark.mpi
@pytest.mark.parametrize("form", FIELD_TABLES)
def test_tables_in_field_units(tmp_path, form):
    table = read(tmp_path, FIELD_TABLES[form], ALL)
    assert table.saturation_w == pytest.approx([0.2, 0.5, 0.8], rel=1e-14)
    expected = [0, 0.2, 1], [1, 0.3, 0], [7 * PSI, 2 * PSI, 0]
    for name, values in zip(ALL, expected, strict=True):
        assert table.columns[name] == pytest.approx(values, rel=1e-14)


def test_a_value_left_out_of_a_deck_is_interpolated(tmp_path):
    table = read(tmp_path, "METRIC\nSWOF\n0.2 0 1 8\n0.35 3*\n0.8 1 0 0 /", ALL)
    assert [table.columns[name][1] for name in ALL] == pytest.approx([0.25, 0.75, 6e5])


def test_an_option_chooses_among_a_decks_tables(tmp_path):
    deck = f"SWOF\n{ROWS} /\n{ROWS.replace('7', '9')} /\n/\nSGOF\n0 0 1 0\n1 1 0 3 /\n"
    (tmp_path / "a.inc").write_text(deck)
    expected = {"SWOF:1:METRIC": 7e5, "swof:2:field": 9 * PSI, "3:METRIC": 9e5, "SGOF:LAB": 303975}
    for choice, pressure in expected.items():
        table = read_law(f"a.inc:{choice}", tmp_path, ALL)
        assert table.columns["capillary_pressure"][0] == pytest.approx(pressure)
    with pytest.raises(InputError, match=r"SWOF:2 \(line 5\).*choose one, as in a.inc:SWOF:1"):
        read_law("a.inc", tmp_path, ALL)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"SWOF\n{ROWS} /", "bar or psi"),
        (f"FIELD\nSWOF\n{ROWS.replace(' 0.3', '')} /", "line 4: a row of SWOF has four values"),
        (f"FIELD\nSWOF\n{ROWS.replace('0.3', 'O.3')} /", "line 4: 'O.3'"),
        (f"FIELD\nSWOF\n{ROWS.replace('7', '1*')} /", "line 3: a value can be left out only"),
        (f"FIELD\nSWOF\n{ROWS}\nSGOF\n{ROWS} /", "line 6: the table above does not end"),
        (f"FIELD\nMETRIC\nSWOF\n{ROWS} /", "both FIELD and METRIC"),
    ],
)
def test_refusals_of_decks(tmp_path, text, cause):
    with pytest.raises(InputError, match=rf"law\.csv.*{cause}"):
        read(tmp_path, text, ALL)
