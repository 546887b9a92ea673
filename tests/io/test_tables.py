import datetime

import numpy as np
import openpyxl
import pytest

from pdecredit import limits
from pdecredit.errors import InputError
from pdecredit.io.tables import read_table, write_table

EXPECTED = {"asset_value", "tax", "target"}
CLEAN = "id,firm,asset_value,tax\n00123,Société,1234.5,0.011\n7,B,2000,\n"
SEMICOLONS = "id;firm;asset_value;tax\n00123;Société;1.234,5;0,011\n7;B;2.000;\n"


@pytest.fixture
def read(tmp_path):
    def save_and_read(content, expected=EXPECTED):
        path = tmp_path / "firms.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, expected=expected)

    return save_and_read


def assert_is_the_clean_table(table):
    assert table.keys == ["id", "firm", "asset_value", "tax"]
    assert [row[:2] for row in table.rows] == [["00123", "Société"], ["7", "B"]]
    assert [table.number(row, column) for row in (0, 1) for column in (2, 3)] == [1234.5, 0.011, 2000, None]


@pytest.mark.parametrize("expected", [EXPECTED, ()], ids=["expected", "by shape"])
@pytest.mark.parametrize(
    "content",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        CLEAN.replace("\n", "\r").encode("cp1252"),
        CLEAN.replace("asset_value,tax", " Asset Value ,TAX"),
        CLEAN.replace("1234.5,0.011", '"$1,234.50" ,1.1%').replace("2000", '"2,000"'),
        CLEAN.replace("\n", ",,\n,,,\n\n"),
        CLEAN.replace("2000,", "2000") + "# end\n",
        "".join(f",{line}\n" for line in CLEAN.splitlines()),
        "Firms, by size,,\n\n" + CLEAN,
        '"Big" firms\ntax,0.35\n' + CLEAN,
        "Tax\n" + SEMICOLONS,
        "sep=;\n" + SEMICOLONS,
        f"```csv\n{CLEAN}```\n",
        CLEAN.encode().replace("é".encode(), b"\xe9", 1),
        SEMICOLONS.replace("1.234", "1\u202f234"),
    ],
    ids=range(15),
)
def test_as_people_save_it(read, content, expected):
    assert_is_the_clean_table(read(content, expected))


def test_headers_and_lines_are_those_of_the_file(read):
    table = read('Title\n\n,Firm,Tax \n0,"A\nB",1\n\n1,C,2\n')
    assert (table.headers, table.keys, table.lines) == (["", "Firm", "Tax "], ["column_1", "firm", "tax"], [4, 7])


def test_one_decimal_mark_serves_a_whole_column(read):
    table = read("a;tax\n0,5;1,234\n1;1.234\n1;2,345\n1;2.345\n")
    assert [table.number(row, 1) for row in range(4)] == [1.234, 1234, 2.345, 2345]


def test_a_header_written_as_a_comment(read):
    assert read("# tax,# of bonds\n0.1,2\n").keys == ["tax", "#_of_bonds"]


@pytest.mark.parametrize("rows", ["Target,1\nB,2\n", "A,1\nTarget,\nB,2\n"])
def test_a_firm_named_like_a_column_is_not_the_header(read, rows):
    assert read("firm,size\n" + rows).keys == ["firm", "size"]


@pytest.mark.parametrize(
    ("content", "value"),
    [
        ("a,tax\nx,1.234\n", 1.234),
        ("tax\n1.234\n", 1.234),
        ("tax\n0,25\n", 0.25),
        ("a;tax\n0,5;1,234\n", 1.234),
        ("a;tax\n0.5;1,234\n", 1234),
        ("a;tax\n3.1;1,234\n3.2;0,5\n", 1.234),
        ("a;tax\nx;1'234'567.5\n", 1234567.5),
        ("a;tax\nx;12,34,567\n", 1234567),
        ("a;tax\nx;(5,5%)\n", -0.055),
        ("a;tax\nx;35 %\n", 0.35),
        ("a;tax\nx;1 234 567,5 €\n", 1234567.5),
        ("a;tax\nx;\uff10\uff0e\uff15-\n", -0.5),
        ("a;tax\nx;\u22121,234E-2\n", -0.01234),
    ],
)
def test_numbers(read, content, value):
    assert read(content).number(0, -1) == value


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ('a,tax\nx,"1,234"\ny,7\n', "ambiguous.*no other number"),
        ("a;tax\nx;1.234\ny;7\n", "ambiguous.*1.2340"),
        ("a;b;tax\n0,5;0.5;1,234\n1;1;7\n", "ambiguous.*both"),
        *[(f"a;tax\nx;{cell}\ny;7\n", "not a number") for cell in ("nan", "n/a", "1_0", "1,2,3", "5 5", "--1")],
        ("a;tax\nx;1e999\ny;7\n", "too large"),
    ],
)
def test_a_bad_cell_fails_alone(read, content, message):
    table = read(content)
    with pytest.raises(InputError, match=f"firms.csv, line 2, column 'tax': .*{message}"):
        table.number(0, -1)
    assert table.number(1, -1) == 7


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no header"),
        ("1,2\n3,4\n", "no header"),
        ("Tax,tax \n1,2\n", "line 1: two columns"),
        ("firm,Tax (%)\nA,25\n", "line 1: .*adds a unit to 'tax'"),
        (b"firm,tax\n" + "Газпром".encode("cp1251") + b",1\n", "line 2: .*as UTF-8"),
        ("firm,tax\nA,0,25\n", "line 2: more cells"),
        ("firm,tax,\nA,0,25\n", "line 2: more cells"),
        ('firm,tax\n"A,1\nB,2\n', "line 2: a quote"),
        (b"PK\x03\x04 cut short", "not a readable .xlsx"),
        (b"\xd0\xcf\x11\xe0", ".xls or password"),
    ],
)
def test_bad_files(read, content, message):
    with pytest.raises(InputError, match=f"firms.csv.*{message}"):
        read(content)


@pytest.mark.parametrize("limit", ["MAX_TABLE_BYTES", "MAX_TABLE_ROWS", "MAX_TABLE_CELLS"])
def test_limits(read, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 1)
    with pytest.raises(InputError, match="too large"):
        read(CLEAN)


def test_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "on the data"])
    sheet = book.create_sheet()
    sheet.append(["Firms"])
    sheet.append([])
    sheet.append(["ID", "Date", "Asset Value", "Tax"])
    sheet.append([123, datetime.date(2024, 3, 1), 1.234, "0,25"])
    sheet.append([7, None, "=1+1"])
    sheet["A4"].number_format = "00000"
    book.save(tmp_path / "firms.xlsx")
    table = read_table(tmp_path / "firms.xlsx", expected=EXPECTED)
    assert (table.rows[0][:2], table.lines) == (["00123", "2024-03-01"], [4, 5])
    assert [table.number(0, 2), table.number(0, 3), table.number(1, 3)] == [1.234, 0.25, None]
    with pytest.raises(InputError, match=r"line 5.*formula with no saved result"):
        table.number(1, 2)


ROW = ["=1+1", "-A1", "00123", "-0.5", np.float64(-0.1 - 0.2), np.int64(3), None, np.nan, "é,$"]
HEADERS = ["@a", *"bcdefghi"]


def test_written_csv(tmp_path):
    write_table(tmp_path / "out.csv", HEADERS, lambda: [ROW])
    assert (tmp_path / "out.csv").read_text(encoding="utf-8").splitlines() == [
        "'@a,b,c,d,e,f,g,h,i",
        "'=1+1,'-A1,00123,-0.5,-0.30000000000000004,3,,,\"é,$\"",
    ]


def test_written_workbook(tmp_path):
    write_table(tmp_path / "out.xlsx", HEADERS, lambda: [ROW])
    cells = openpyxl.load_workbook(tmp_path / "out.xlsx").active[2]
    assert [cell.value for cell in cells] == ["=1+1", "-A1", "00123", -0.5, -0.1 - 0.2, 3, None, None, "é,$"]
    assert cells[0].data_type == "s"


def test_what_cannot_be_written(tmp_path):
    with pytest.raises(InputError, match=r"not \.xls"):
        write_table(tmp_path / "out.xls", ["a"], list)
    with pytest.raises(InputError, match="line 2: a sheet holds"):
        write_table(tmp_path / "out.xlsx", ["a"], lambda: [["x" * 40_000]])
    assert not list(tmp_path.iterdir())
