import math
import re

from esfera.files import report


def test_users_text_stays_text_everywhere(tmp_path):
    text, path = '<script>"$x^$"</script>\udcff', tmp_path / "report.html"
    parts = [
        text,
        report.note(text),
        report.caution(text, [text]),
        report.folded(text, report.table([text], [[text]])),
        report.facts([(text, text)]),
    ]
    report.write_report(path, text, parts)
    page = path.read_text("utf-8")
    assert "<script" not in page
    assert page.count("&lt;script&gt;") == 11


def test_numbers_have_no_negative_zero_and_a_dash_for_the_unknown():
    assert [report.number(v, 1) for v in (-0.01, 2.26, None, math.nan)] == [
        "0.0",
        "2.3",
        *[report.ABSENT] * 2,
    ]
    assert report.number(-0.001, signed=True) == "+0.00"


def test_empty_columns_and_facts_are_left_out_but_zeros_stay():
    rows = [[0, "", None, "x"], [0, report.ABSENT, None, ""]]
    assert report.filled_columns("abcd", rows) == (["a", "d"], [[0, "x"], [0, ""]])
    shown = report.facts([("seed", 0), ("room", None), ("drift", report.ABSENT)])
    assert re.findall("<td>(.*?)</td>", shown) == ["seed", "0"]


def test_a_figure_takes_any_label_and_owns_up_to_missing_letters():
    plot = report.new_figure(2, 1)
    plot.subplots().set_title("$x^$ 音")
    shown = report.figure(plot, 'A "caption".')
    assert 'alt="A &quot;caption&quot;.' in shown
    assert "font lacks" in shown
