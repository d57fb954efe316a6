import pytest

from pmfrac._case.table import read_table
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
        (CLEAN.replace("1500", "0"), "line 4: capillary_pressure must decrease"),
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
