import io
import re
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from mwtlib.runs.exports import Table, figure_files


def texts(frame, formats=None):
    return {suffix: content.decode() for suffix, content in Table(frame, formats).files().items()}


def test_csv_keeps_every_digit_and_the_others_round():
    frame = pd.DataFrame(
        {"cost": [38123456.789012345, -1 / 3], "units": [6, 10], "gap": [np.nan, -0.0]},
        index=pd.Index(["I", "II"], name="case"),
    )
    files = texts(frame)
    back = pd.read_csv(io.StringIO(files["csv"]), index_col=0, float_precision="round_trip")
    pd.testing.assert_frame_equal(back, frame, check_exact=True)
    assert files["md"].splitlines() == [
        "| case | cost | units | gap |",
        "| --- | ---: | ---: | ---: |",
        "| I | 38,123,457 | 6 |  |",
        "| II | -0.3333 | 10 | 0 |",
    ]
    assert "{lrrr}" in files["tex"]
    assert "I & 38,123,457 & 6 &  \\\\" in files["tex"]


def test_formats_apply_to_numbers_and_a_misspelt_column_is_refused():
    frame = pd.DataFrame({"share": [0.1234, "none"], "holds": [True, False]})
    assert texts(frame, {"share": "{:.0%}"})["md"].endswith("| 12% | True |\n| none | False |\n")
    with pytest.raises(ValueError, match="shar"):
        Table(frame, {"shar": "{:.0%}"})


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
    assert Table(frame)._repr_html_().count(f">{html}<") == 4
    assert "mathjax_ignore" in Table(frame)._repr_html_()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_every_table_fits_a_plain_page_and_loses_no_row(tmp_path):
    saved = sorted((Path(__file__).parents[2] / "figures").glob("*.csv"))
    frames = [pd.read_csv(path) for path in saved] + [pd.DataFrame(columns=["empty"])]
    tables = [texts(frame)["tex"] for frame in frames]
    for frame, table in zip(frames, tables, strict=True):
        rows = table.count("\\\\\n") - table.count("begin{tabular}")
        assert rows in {len(frame) * column_parts for column_parts in (1, 2, 3, 4)}
    body = "\\newpage\n".join(tables)
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\\end{{document}}"
    (tmp_path / "all.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert (run.returncode, re.findall("Overfull.*", run.stdout)) == (0, [])


def test_too_many_columns_come_in_parts_that_repeat_the_first():
    frame = pd.DataFrame([range(100_000, 100_014)], index=pd.Index(["row"], name="name"))
    latex = texts(frame)["tex"]
    assert re.findall(r"100,0\d\d", latex) == [f"{number:,}" for number in frame.iloc[0]]
    assert latex.count("row &") == latex.count("begin{tabular}") == 2


def test_a_saved_figure_keeps_its_layout_engine():
    figure = Figure(figsize=(1, 1), layout="constrained")
    engine = figure.get_layout_engine()
    figure_files(figure)
    assert figure.get_layout_engine() is engine


def test_a_figure_has_the_same_bytes_at_any_date(monkeypatch):
    def drawn_at(epoch):
        monkeypatch.setenv("SOURCE_DATE_EPOCH", epoch)
        figure = Figure(figsize=(2, 1))
        figure.add_subplot().plot([1, 2])
        return figure_files(figure)

    files = drawn_at("1000000000")
    assert files == drawn_at("2000000000")
    assert files["png"].startswith(b"\x89PNG")
    assert files["pdf"].startswith(b"%PDF")
