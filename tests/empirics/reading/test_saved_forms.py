"""One panel, saved in the ways that statistical offices, vendors and programs save it."""

import bz2
import gzip
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyreadstat
import pytest
import xlwt

from empirics import DataError, DataWarning, read_table

pytestmark = pytest.mark.filterwarnings("ignore::empirics.DataWarning")

PANEL = pd.DataFrame(
    {
        "firm": np.repeat(["1101", "1138", "1175", "1212", "1249"], 4),
        "year": np.tile([1998, 1999, 2000, 2001], 5),
        "sales": np.arange(20) ** 2 + 100.25,
    }
)
TEXT = PANEL.to_csv(index=False)
NUMERIC = PANEL.astype({"firm": int})
DATES = pd.to_datetime(PANEL.year.astype(str) + "-12-31")
WIDE = NUMERIC.pivot(index="firm", columns="year", values="sales")
TOTALS = PANEL.groupby("year", as_index=False).sales.sum()


def read(path, **options):
    keys = {"labels": ["firm"], "numbers": ["sales"], "year": "year", "unique": ["firm", "year"]}
    return read_table(path, **keys | options).frame


def saved(tmp_path, frame):
    frame.to_csv(tmp_path / "firms.csv", index=False)
    return tmp_path / "firms.csv"


def assert_same(frame, expected=PANEL):
    assert frame.to_numpy().tolist() == expected.to_numpy().tolist()


def as_zip(path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("README.txt", "Firms, by year.")
        archive.writestr("__MACOSX/data/._firms.csv", b"\0\5\26\7")
        archive.writestr("data/firms.csv", TEXT)


def as_xls(path):
    book = xlwt.Workbook()
    book.add_sheet("Empty")
    sheet = book.add_sheet("Results")
    for row, cells in enumerate([list(NUMERIC), *NUMERIC.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row + 2, column + 1, cell)
    book.save(path)


def as_xml(path):
    def row(cells, kind):
        data = "".join(f'<Cell><Data ss:Type="{kind}">{cell}</Data></Cell>' for cell in cells)
        return f"<Row>{data}</Row>"

    rows = row(PANEL, "String") + "".join(row(cells, "Number") for cells in PANEL.to_numpy())
    sheet = f'<Worksheet ss:Name="A"><Table>{rows}</Table></Worksheet>'
    path.write_text(f'<?xml version="1.0"?><Workbook>{sheet}</Workbook>')


def as_ods(path):
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    lines = ("".join(map(cell.format, line.split(","))) for line in TEXT.splitlines())
    rows = "".join(f"<table:table-row>{line}</table:table-row>" for line in lines)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="A">{rows}</table:table>')


def encoded(path, column):
    """As Stata's `encode` leaves a column: codes from 1, with the texts as labels."""
    codes, texts = pd.factorize(PANEL[column].astype(str), sort=True)
    labels = {column: dict(enumerate(texts, 1))}
    frame = PANEL.assign(**{column: codes + 1})
    if path.suffix == ".sav":
        pyreadstat.write_sav(frame, path, variable_value_labels=labels)
    else:
        frame.to_stata(path, write_index=False, value_labels=labels, version=118)


def text(content):
    return lambda path: path.write_text(content, encoding="utf-8")


def noted(*notes):
    cells = [*notes, *["x"] * (20 - len(notes))]
    lines = zip(TEXT.splitlines(), ["note", *cells], strict=True)
    return text("".join(f"{line},{cell}\n" for line, cell in lines))


FILES = {
    "a.csv.gz": lambda path: path.write_bytes(gzip.compress(TEXT.encode())),
    "a.bz2": lambda path: path.write_bytes(bz2.compress(TEXT.encode())),
    "a.xz": lambda path: path.write_bytes(lzma.compress(TEXT.encode())),
    "a.dta.gz": lambda path: PANEL.to_stata(path),
    "a.zip": as_zip,
    "a.xls": as_xls,
    "xml.xls": as_xml,
    "html.xls": text(NUMERIC.set_index(["firm", "year"]).reset_index().to_html(index=False)),
    "tabs.xls": lambda path: PANEL.to_csv(path, sep="\t"),
    "merged.xlsx": lambda path: NUMERIC.set_index(["firm", "year"]).to_excel(path, startcol=2),
    "dates.xlsx": lambda path: PANEL.assign(year=DATES).to_excel(path),
    "dates.dta": lambda path: PANEL.assign(year=DATES).to_stata(path, convert_dates={"year": "td"}),
    "dates.parquet": lambda path: PANEL.assign(year=DATES.dt.date).to_parquet(path),
    "periods.parquet": lambda path: PANEL.assign(year=DATES.dt.to_period("Y")).to_parquet(path),
    "categories.parquet": lambda path: PANEL.astype("category").to_parquet(path),
    "categories.dta": lambda path: PANEL.astype(str).astype("category").to_stata(path),
    "a.ods": as_ods,
    "a.feather": lambda path: PANEL.to_feather(path),
    "a.sav": lambda path: pyreadstat.write_sav(NUMERIC, path),
    "a.xpt": lambda path: pyreadstat.write_xport(NUMERIC, path),
    "floats.dta": lambda path: NUMERIC.astype("float32").to_stata(path),
    "exponents.csv": lambda path: NUMERIC.astype(float).to_csv(path, float_format="%.8e"),
    **{f"{name}.dta": lambda path, name=name: encoded(path, name) for name in PANEL},
    "firm.sav": lambda path: encoded(path, "firm"),
    "wide.xlsx": lambda path: WIDE.to_excel(path),
    "wide.csv": lambda path: WIDE.add_prefix("Sales_").join(WIDE.add_prefix("emp")).to_csv(path),
    "wide.dta": lambda path: WIDE.add_prefix("sales").to_stata(path),
    "notes.csv": text(f"sep=,\n{TEXT}\nSource: Eurostat, 2020\n# Made on 1 May, 2021\n"),
    "appended.csv": text(TEXT.replace("1175,1998", "\ufeffFirm,Year,Sales\n1175,1998")),
    "quote.csv": noted('"Big" Ltd'),
    "two_quotes.csv": noted('"Big', "x", '5 inch"'),
    "long_note.csv": noted('"two\nlines"', "a" * 200_000),
    "guarded.csv": lambda path: PANEL.assign(firm='="' + PANEL.firm + '"').to_csv(path),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_of_each_kind(tmp_path, name):
    FILES[name](tmp_path / name)
    assert_same(read(tmp_path / name))


@pytest.mark.parametrize("name", ["a.zip", "a.xls", "a.csv.gz", "year.dta", "a.sav", "xml.xls"])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name):
    FILES[name](path := tmp_path / name)
    whole = path.read_bytes()
    for size in (60, len(whole) // 2):
        path.write_bytes(whole[:size])
        with pytest.raises(DataError, match="cannot read"):
            read(path)


def days_since(epoch):
    return (DATES - pd.Timestamp(epoch)).dt.days


FORMATS = "%Y-%m-%d %d/%m/%Y %m/%d/%y %d.%m.%Y %d%b%Y %d-%b-%y %b-%y %Y%m%d %Y%m %y FY%y FY%Y %YQ4"
YEARS = {
    **{form: DATES.dt.strftime(form) for form in FORMATS.split()},
    "with a time": DATES.dt.strftime("%Y-%m-%dT23:00:00Z"),
    "in words": DATES.dt.strftime("%B %d, %Y"),
    "split years": PANEL.year.astype(str) + "/" + (DATES + pd.Timedelta(days=1)).dt.strftime("%y"),
    "grouped": PANEL.year.map("{:,}".format),
    "both lengths": PANEL.year.where(PANEL.year >= 2000, PANEL.year % 100),
    "52 weeks": DATES + pd.to_timedelta(np.tile([-2, 2, -1, 3], 5), "D"),
    **{epoch: days_since(epoch) for epoch in ("1960-01-01", "1899-12-30", "1970-01-01")},
}


@pytest.mark.parametrize("form", YEARS)
def test_years_and_dates(tmp_path, form):
    assert_same(read(saved(tmp_path, PANEL.assign(year=YEARS[form]))))


def test_a_simulations_years_are_not_dates(tmp_path):
    for last in (3, 99, 4000):
        frame = pd.DataFrame({"firm": "a", "year": range(last + 1), "sales": 1.0})
        assert_same(read(saved(tmp_path, frame)), frame)


@pytest.mark.parametrize("year", [0, 9999, 20001, "unknown"])
def test_a_stray_year_is_refused_until_it_is_declared(tmp_path, year):
    path = saved(tmp_path, PANEL.assign(year=[year, *PANEL.year[1:]]))
    with pytest.raises(DataError, match="--missing"):
        read(path)
    assert_same(read(path, missing=[str(year)]), PANEL[1:])


def with_first_sales(tmp_path, cell):
    return saved(tmp_path, PANEL.assign(sales=[cell, *PANEL.sales[1:]]))


@pytest.mark.parametrize(
    "mark", ["(D)", "S", ":", ": c", ".a", "n.a.", "n.s.", "#DIV/0!", "-", "[x]"]
)
def test_marks_of_a_missing_number_are_counted(tmp_path, mark):
    with pytest.warns(DataWarning, match=r"1 cell\(s\) marked"):
        assert read(with_first_sales(tmp_path, mark)).sales.isna().sum() == 1


@pytest.mark.parametrize(
    ("cell", "value"),
    [("7.5 p", 7.5), ("7.5 be", 7.5), ("7.5*", 7.5), ("$1,007.5", 1007.5), ("(7.5)", -7.5)],
)
def test_flags_and_formats_of_a_number(tmp_path, cell, value):
    assert read(with_first_sales(tmp_path, cell)).sales.iloc[0] == value


@pytest.mark.parametrize("cell", ["7.5 m", "7.5k", "7.5 bn", "<5", "50-249"])
def test_other_text_is_refused_until_it_is_declared(tmp_path, cell):
    path = with_first_sales(tmp_path, cell)
    with pytest.raises(DataError, match="--missing"):
        read(path)
    assert read(path, missing=[cell]).sales.isna().sum() == 1


def test_a_row_of_nines_is_suspected(tmp_path):
    path = with_first_sales(tmp_path, 99999.0)
    with pytest.warns(DataWarning, match="--missing 99999"):
        read(path)
    assert read(path, missing=["99999"]).sales.max() == PANEL.sales.max()


LETTERS = PANEL.assign(firm=np.repeat(["NA", "TOTAL", "ALL", "NULL", "X"], 4))


def test_tickers_are_neither_missing_nor_totals(tmp_path):
    assert_same(read(saved(tmp_path, LETTERS)), LETTERS)
    unnamed = pd.concat([PANEL, PANEL[:1].assign(firm="NA")])
    assert_same(read(saved(tmp_path, unnamed)))


@pytest.mark.parametrize("name", ["Total", "All firms", "Grand total", "9999", "EU27"])
@pytest.mark.parametrize("prefix", ["", "Firm "])
def test_total_rows_are_dropped(tmp_path, name, prefix):
    firms = PANEL.assign(firm=prefix + PANEL.firm)
    assert_same(read(saved(tmp_path, pd.concat([firms, TOTALS.assign(firm=name)]))), firms)


def test_subtotals_are_dropped(tmp_path):
    firms = PANEL.assign(firm="F" + PANEL.firm)
    groups = firms.assign(firm=np.where(firms.index < 8, "Food total", "Total: metals"))
    by_group = groups.groupby(["firm", "year"], as_index=False).sum()
    by_firm = firms.groupby("firm", as_index=False).sales.sum().assign(year="Total")
    rows = pd.concat([firms, by_group, by_firm, TOTALS.assign(firm="Total")])
    assert_same(read(saved(tmp_path, rows)), firms)


def test_a_firm_keeps_its_identity_without_its_zeros_or_capitals(tmp_path):
    for full, short in [("00" + PANEL.firm, PANEL.firm), ("AB" + PANEL.firm, "ab" + PANEL.firm)]:
        mixed = PANEL.assign(firm=full.where(PANEL.year < 2000, short))
        assert_same(read(saved(tmp_path, mixed)), PANEL.assign(firm=full))


def test_identifiers_as_short_floats_keep_their_digits(tmp_path):
    long = NUMERIC.assign(firm=NUMERIC.firm + 12_340_000)
    long.astype("float32").to_stata(tmp_path / "a.dta")
    assert_same(read(tmp_path / "a.dta"), long.astype({"firm": str}))
    long.assign(firm=long.firm * 10).astype("float32").to_stata(tmp_path / "a.dta")
    with pytest.warns(DataWarning, match="rounded"):
        read(tmp_path / "a.dta")


def test_labels_of_real_codes_leave_the_codes_and_name_the_missing(tmp_path):
    labels = {"firm": {int(code): f"Firm {code}" for code in PANEL.firm}, "sales": {9: "Refused"}}
    frame = NUMERIC.assign(sales=range(20))
    frame.to_stata(tmp_path / "a.dta", value_labels=labels)
    found = read(tmp_path / "a.dta")
    assert found.firm.tolist() == PANEL.firm.tolist()
    assert found.index[found.sales.isna()].tolist() == [10]


def test_a_firm_named_once_above_its_rows_is_refused(tmp_path):
    with pytest.raises(DataError, match="fill it in"):
        read(saved(tmp_path, PANEL.assign(firm=PANEL.firm.where(PANEL.year == 1998))))


@pytest.mark.parametrize("cells", ["250+", "1,5", pd.Timestamp(0), "inf"])
def test_an_unasked_column_is_left_out_and_changes_nothing(tmp_path, cells):
    path = saved(tmp_path, PANEL.assign(jobs=cells))
    with pytest.warns(DataWarning, match="'jobs' was not asked for"):
        assert_same(read(path, numbers=["sales", "jobs"], unasked=["jobs"]))


def test_a_firm_called_total_among_numbers_stays(tmp_path):
    firms = PANEL.assign(firm=PANEL.firm.replace({"1101": "TOTAL", "1138": "NA"}))
    assert_same(read(saved(tmp_path, firms)), firms)


def test_sixty_two_digit_years_cross_the_century(tmp_path):
    frame = pd.DataFrame({"firm": "a", "year": range(1960, 2021), "sales": 1.0})
    assert_same(read(saved(tmp_path, frame.assign(year=frame.year % 100))), frame)


@pytest.mark.parametrize(
    ("rows", "doubt"),
    [
        ("10,2000,5,\n101,2000,2,\n102,2000,3,", "add up longer codes"),
        ("a,2000,1.234,\nb,2000,567,", "groups thousands"),
        ("a,2000,1,234,\nb,2000,567,", "more fields"),
    ],
)
def test_what_may_be_misread_is_warned_of(tmp_path, rows, doubt):
    (tmp_path / "a.csv").write_text(f"firm,year,sales,note\n{rows}\n")
    with pytest.warns(DataWarning, match=doubt):
        read(tmp_path / "a.csv")


def test_a_name_in_words_and_a_name_in_two_encodings(tmp_path):
    rows = "Zoë Núñez,2000,1\n".encode() + "Zoë".encode("cp1252") + " Núñez,2001,2\n".encode()
    (tmp_path / "a.csv").write_bytes(b"firm,year,Net Sales\n" + rows)
    assert set(read(tmp_path / "a.csv", numbers=["net_sales"]).firm) == {"Zoë Núñez"}
