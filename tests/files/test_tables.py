import pytest
from hypothesis import given
from hypothesis import strategies as st

from esfera.dsp.errors import EsferaError
from esfera.files.tables import parse_number, read_table, write_table


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "t.csv").write_text(text, "utf-8")
        return read_table(tmp_path / "t.csv")

    return read


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1.5,-2\n3,4.25",
        "a;b\n1,5;-2\n3;4,25",
        "a\tb\n1,5\t-2\n3\t4,25",
        "a | b\n1.5 | -2\n3 | 4.25",
        "a   b\n  1,5  -2\n  3    4,25",
        "a b\n1,5 -2,0\n3,0 4,25",
        '"a","b"\n"1,5","-2"\n"3","4,25"',
        "sep=;\na;b\n1,5;-2\n3;4,25",
        "Levels, in dB;;\n\na;b;\n1,5;-2;\n;;\n# a remark\n3;4,25;\n",
    ],
)
def test_every_dialect_gives_the_same_numbers(read, text):
    table = read(text)
    header, *rows = table.rows[-3:]
    assert header.cells == ["a", "b"]
    assert [table.number(row, c, "it") for row in rows for c in (0, 1)] == [1.5, -2, 3, 4.25]


def test_lines_are_counted_through_blanks_comments_and_quoted_breaks(read):
    table = read('# units\n\na,"b\nc"\n\n1,x')
    assert [row.line for row in table.rows] == [3, 6] and table.comments[0].cells == ["# units"]
    with pytest.raises(EsferaError, match=r"t\.csv, line 6: the level is 'x'"):
        table.number(table.rows[1], 1, "the level")


@pytest.mark.parametrize("text", ["", "nan", "inf", "1e999", "1,234.5", "1_000", "0x10", "--1"])
def test_what_is_not_plainly_a_number(text):
    assert parse_number(text) is None


def test_a_very_long_cell_is_not_searched_for_minutes():
    assert parse_number("1" * 500_000 + "x") is None


def test_empty_and_oversized_files_are_refused(read, tmp_path):
    with pytest.raises(EsferaError, match="empty"):
        read("\n,,\n")
    with pytest.raises(EsferaError, match="over the limit"):
        read_table(tmp_path / "t.csv", most_bytes=2)


def test_another_code_page_is_named_as_the_fault(tmp_path):
    (tmp_path / "t.csv").write_bytes("name,place\r1,arrière".encode("mac-roman"))
    with pytest.raises(EsferaError, match="line 2: a character here is not UTF-8"):
        read_table(tmp_path / "t.csv")


def test_formulas_are_written_as_text_and_numbers_as_numbers(tmp_path):
    write_table(tmp_path / "t.csv", [["=1+1", "@a", "-3", -3]])
    assert (tmp_path / "t.csv").read_text().strip() == "'=1+1,'@a,-3,-3"


CELLS = st.text("ab1 ,;|\t\"'=-#é\n", min_size=1, max_size=8).map(str.strip).filter(bool)


@given(st.lists(st.lists(CELLS, min_size=2, max_size=2), min_size=1, max_size=4))
def test_what_is_written_reads_back(tmp_path_factory, rows):
    path, rows = tmp_path_factory.getbasetemp() / "written.csv", [["name", "remark"], *rows]
    write_table(path, rows)
    assert [row.cells for row in read_table(path).rows] == rows
