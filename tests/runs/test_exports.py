import json
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import PIL.Image
import pytest
from matplotlib.figure import Figure

from mwtlib.runs.exports import ResultTable, as_pdf, as_png, holds


def texts(frame, formats=None, note=""):
    files = ResultTable(frame, formats, note).files()
    return {suffix: content.decode() for suffix, content in files.items()}


def test_csv_keeps_seven_digits_and_the_others_round_further():
    frame = pd.DataFrame(
        {"cost": [38123456.789012345, -1 / 3], "units": [6, 10], "gap": [np.nan, -0.0]},
        index=pd.Index(["I", "II"], name="case"),
    )
    files = texts(frame)
    assert files["csv"] == "case,cost,units,gap\nI,38123457.0,6,\nII,-0.3333333,10,0.0\n"
    assert files["md"].splitlines() == [
        "| case | cost | units | gap |",
        "| --- | ---: | ---: | ---: |",
        "| I | 38,123,457 | 6 |  |",
        "| II | -0.3333 | 10 | 0 |",
    ]
    assert "{lrrr}" in files["tex"]
    assert "I & 38,123,457 & 6 &  \\\\" in files["tex"]


@pytest.mark.parametrize("value", [31668.18548345559, 1.2345675, 16.125, 2500.5, 1000.0, 8.3e-5])
def test_a_numbers_last_digits_change_no_file(value):
    """Most of these lie exactly where one of the roundings turns."""
    same, above, below, other = (
        texts(pd.DataFrame({"x": [value * factor]})) for factor in (1, 1 + 1e-13, 1 - 1e-13, 1.0001)
    )
    assert same == above == below != other


def test_the_difference_of_two_equal_costs_is_saved_as_zero():
    assert texts(pd.DataFrame({"x": [3.6e-12, -7.3e-12]})) == texts(pd.DataFrame({"x": [0.0, 0.0]}))


def test_a_note_is_in_every_format_and_stays_text():
    frame, note = pd.DataFrame({"cost": [1, 2]}), "=5% <less>"
    files, table = texts(frame, note=note), ResultTable(frame, note=note)
    assert files["csv"] == f"cost,setting\n1,'{note}\n2,'{note}\n"
    assert files["md"].endswith("| 2 |\n\n=5% &lt;less&gt;\n")
    assert files["tex"].endswith("\\par =5\\% \\textless{}less\\textgreater{}\n")
    assert "=5% &lt;less&gt;" in table._repr_html_()
    assert repr(table).endswith(note)


def test_a_saved_picture_is_kept_only_if_it_looks_the_same(tmp_path):
    def drawn(top):
        figure = Figure(figsize=(1, 1))
        figure.add_subplot(ylim=(0, 3)).plot([1, top])
        return figure

    file = tmp_path / "saved.png"
    file.write_bytes(png := as_png(drawn(2)))
    PIL.Image.open(file).copy().save(file, compress_level=1)
    assert file.read_bytes() != png
    assert holds(file, png)
    assert not holds(file, as_png(drawn(2.01)))
    for damaged in b"", b"no picture", png[:200]:
        file.write_bytes(damaged)
        assert not holds(file, png)


def test_the_data_are_strict_json_with_the_numbers_of_the_csv():
    frame = pd.DataFrame({"x": [1 / 3, np.nan], "n": [1, 2], "ok": [True, False]}, ["=a", "b"])
    assert json.loads(json.dumps(ResultTable(frame).data(), allow_nan=False)) == {
        "columns": ["", "x", "n", "ok"],
        "data": [["=a", 0.3333333, 1, True], ["b", None, 2, False]],
    }


def test_formats_apply_to_numbers_and_a_misspelt_column_is_refused():
    frame = pd.DataFrame({"share": [0.1234, "none"], "holds": [True, False]})
    assert texts(frame, {"share": "{:.0%}"})["md"].endswith("| 12% | True |\n| none | False |\n")
    with pytest.raises(ValueError, match="shar"):
        ResultTable(frame, {"shar": "{:.0%}"})


def test_row_numbers_are_dropped_and_nested_labels_flattened():
    assert texts(pd.DataFrame({"a": [1, 2, 3]}).iloc[[0, 2]])["csv"] == "a\n1\n3\n"
    columns = pd.MultiIndex.from_tuples([("cost", "ours"), ("cost", "paper")])
    index = pd.MultiIndex.from_tuples([("I", 6)], names=["case", "units"])
    nested = pd.DataFrame([[1, 2]], index=index, columns=columns)
    assert texts(nested)["csv"] == 'case,units,"cost, ours","cost, paper"\nI,6,1,2\n'
    assert texts(pd.Series({"mean": 2.5}, name="cost"))["csv"] == ",cost\nmean,2.5\n"


@pytest.mark.parametrize(
    ("text", "csv", "markdown", "latex", "html"),
    [
        ("=SUM(A1)", "'=SUM(A1)", "=SUM(A1)", "=SUM(A1)", "=SUM(A1)"),
        ("<b>", "<b>", "&lt;b&gt;", r"\textless{}b\textgreater{}", "&lt;b&gt;"),
        ("a_$1", "a_$1", r"a\_\$1", r"a\_\$1", "a_$1"),
        ("[a]|é&", "[a]|é&", r"\[a\]\|é&amp;", r"{[}a]\textbar{}é\&", "[a]|é&amp;"),
        (r"\x{5%}", r"\x{5%}", r"\\x{5%}", r"\textbackslash{}x\{5\%\}", r"\x{5%}"),
    ],
)
def test_text_stays_text_in_cells_headers_and_the_index(text, csv, markdown, latex, html):
    frame = pd.DataFrame({text: pd.Categorical([text])}, index=pd.Index([text], name=text))
    files = texts(frame)
    assert files["csv"] == f"{csv},{csv}\n" * 2
    assert files["md"].count(f"| {markdown} | {markdown} |") == 2
    assert files["tex"].count(f"\n{latex} & {latex} \\\\") == 2
    assert ResultTable(frame)._repr_html_().count(f">{html}<") == 4
    assert "mathjax_ignore" in ResultTable(frame)._repr_html_()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_every_table_fits_a_plain_page_and_loses_no_row(tmp_path):
    saved = sorted((Path(__file__).parents[2] / "figures").rglob("*.csv"))
    frames = [pd.read_csv(path) for path in saved] + [pd.DataFrame(columns=["empty"])]
    tables = [texts(frame)["tex"] for frame in frames]
    for frame, table in zip(frames, tables, strict=True):
        rows = table.count("\\\\\n") - table.count("begin{tabular}")
        assert rows == len(frame)
    body = "\\newpage\n".join(tables)
    start = "\\documentclass{article}\\usepackage{graphicx}"
    source = f"{start}\\begin{{document}}\n{body}\\end{{document}}"
    (tmp_path / "all.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert (run.returncode, re.findall("Overfull.*", run.stdout)) == (0, [])


def test_a_long_table_comes_in_parts_that_repeat_the_header():
    latex = texts(pd.DataFrame({"cost": range(1000, 1090)}))["tex"]
    assert re.findall(r"1,0\d\d", latex) == [f"{number:,}" for number in range(1000, 1090)]
    assert latex.count("cost") == latex.count("begin{tabular}") == 3


def test_a_figure_has_the_same_bytes_at_any_date(monkeypatch):
    def drawn_at(epoch):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", epoch)
        figure = Figure(figsize=(2, 1))
        figure.add_subplot().plot([1, 2])
        return {"png": as_png(figure), "pdf": as_pdf(figure)}

    files = drawn_at("1000000000")
    assert files == drawn_at("2000000000")
    assert files["png"].startswith(b"\x89PNG")
    assert files["pdf"].startswith(b"%PDF")
