import contextlib
import warnings

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from empirics import DataError, DataWarning, read_table

CLEAN = pd.DataFrame(
    {
        "firm": ["0012", "12", "Muñoz SA", "Muñoz SA"],
        "year": [1983, 1983, 1983, 1984],
        "sales": [1234.5, 20.25, 1_000_000.75, 999.0],
    }
)
TEXT = CLEAN.to_csv(index=False)


def numbers_as(spell, sep=","):
    return CLEAN.assign(sales=CLEAN.sales.map(lambda x: spell(f"{x:,.2f}"))).to_csv(
        index=False, sep=sep
    )


TEXTS = {
    "clean": TEXT.encode(),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "UTF-16 with tabs": TEXT.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": TEXT.encode("utf-16-be"),
    "Windows line ends": TEXT.replace("\n", "\r\n").encode(),
    "old Mac line ends": TEXT.replace("\n", "\r").encode(),
    "decimal commas": CLEAN.to_csv(index=False, sep=";", decimal=",").encode(),
    "thousands with commas": numbers_as(str).encode(),
    "thousands with points": numbers_as(
        lambda t: t.translate(str.maketrans(",.", ".,")), ";"
    ).encode(),
    "thousands with spaces": numbers_as(
        lambda t: t.replace(",", "\u202f").replace(".", ","), ";"
    ).encode(),
    "thousands with apostrophes": numbers_as(lambda t: t.replace(",", "'")).encode(),
    "capitals in the header": TEXT.replace("firm,year,sales", " FIRM,Year ,SaLeS").encode(),
    "a title": ("Firms, 1983 to 1984\n\n" + TEXT).encode(),
    "empty rows": TEXT.replace("\n12,", "\n\n,,\n12,").encode(),
    "years as floats": CLEAN.astype({"year": float}).to_csv(index=False).encode(),
    "an unbreakable space": TEXT.replace("z S", "z\u00a0S", 1).encode(),
    "a combining accent": TEXT.replace("ñ", "n\u0303", 1).encode(),
}


def read(path, **options):
    table = read_table(
        path, labels=["firm"], numbers=["sales"], year="year", unique=["firm", "year"], **options
    )
    return table.frame.reset_index(drop=True).astype({"firm": object})


def assert_clean(frame):
    pd.testing.assert_frame_equal(frame, CLEAN, check_dtype=False)


@pytest.mark.filterwarnings("ignore::empirics.DataWarning")
@pytest.mark.parametrize("form", TEXTS)
def test_text_as_people_save_it(tmp_path, form):
    (tmp_path / "firms.csv").write_bytes(TEXTS[form])
    assert_clean(read(tmp_path / "firms.csv"))


def test_a_code_page_is_assumed_aloud_or_named(tmp_path):
    (path := tmp_path / "firms.csv").write_bytes(TEXT.encode("cp1252"))
    with pytest.warns(DataWarning, match="Windows-1252"):
        assert_clean(read(path))
    path.write_bytes(TEXT.replace("Muñoz", "Завод").encode("cp1251"))
    assert read(path, encoding="cp1251").firm[2] == "Завод SA"


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("firms.dta", lambda path: CLEAN.to_stata(path, write_index=False, version=118)),
        ("old.dta", lambda path: CLEAN.astype({"year": "float32"}).to_stata(path, version=114)),
        ("firms.parquet", lambda path: CLEAN.set_index(["firm", "year"]).to_parquet(path)),
        ("firms.xlsx", lambda path: CLEAN.to_excel(path, index=False)),
        (
            "lower.xlsx",
            lambda path: CLEAN.rename(columns=str.upper).to_excel(path, startrow=3, startcol=2),
        ),
        ("text.xlsx", lambda path: CLEAN.astype(str).to_excel(path, index=False)),
    ],
)
def test_other_formats(tmp_path, name, write):
    write(tmp_path / name)
    assert_clean(read(tmp_path / name))


def test_two_fitting_sheets_need_a_choice(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "firms.xlsx") as book:
        CLEAN[:1].to_excel(book, sheet_name="Draft", index=False)
        CLEAN.to_excel(book, sheet_name="Final", index=False)
    with pytest.raises(DataError, match="--sheet"):
        read(path)
    assert_clean(read(path, sheet="Final"))


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("a;1983;1.234", "--decimal"),
        ("a;1983;1,5\nb;1983;2.5", "mixed with decimal commas"),
        ("a;1983;5\na;1983.0;6", r"rows 2, 3"),
        ("a;1983;5\nb;1983;many", "'many' in row 3"),
        ("a;1983.5;5", "whole year in rows 2"),
        ("1.23E+11;1983;5", "scientific notation"),
        ("a;1983;5;6", "3 fields"),
    ],
)
def test_what_is_ambiguous_or_wrong_is_refused(tmp_path, rows, cause):
    (tmp_path / "firms.csv").write_text(f"firm;year;sales\n{rows}\n")
    with pytest.raises(DataError, match=cause):
        read(tmp_path / "firms.csv")


def test_dropped_rows_are_counted_and_shown(tmp_path):
    (tmp_path / "firms.csv").write_text(
        "firm,year,sales\na,1983,1\n,1983,2\nb,1983,n/a\nc,1983,.\n"
    )
    with pytest.warns(DataWarning, match="dropped"):
        table = read_table(
            tmp_path / "firms.csv", labels=["firm"], numbers=["sales"], complete=["sales"]
        )
    assert table.dropped == {"no firm": [3], "no sales": [4, 5]}


def test_logs_are_undone_when_named_and_suspected_when_not(tmp_path):
    rows = "".join(f"{n},1983,{5 + n / 20}\n" for n in range(60))
    (path := tmp_path / "firms.csv").write_text("firm,year,sales\n" + rows)
    with pytest.warns(DataWarning, match="--log sales"):
        read(path, sizes=["sales"])
    with warnings.catch_warnings(action="error"):
        assert read(path, sizes=["sales"], logs=["SALES"]).sales[0] == pytest.approx(148.413159)


@given(position=st.integers(0, len(TEXT)), damage=st.binary(max_size=4), cut=st.integers(0, 6))
def test_a_damaged_file_is_read_or_gets_a_clear_error(tmp_path_factory, position, damage, cut):
    path, data = tmp_path_factory.mktemp("damaged") / "firms.csv", TEXT.encode()
    path.write_bytes(data[:position] + damage + data[position + cut :])
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(DataError):
        assert 1 <= len(read(path)) <= len(CLEAN) + 1
