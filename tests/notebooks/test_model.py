import pytest

from tests.notebook_runs import run, table


@pytest.mark.parametrize(("name", "optimum"), [("small", 29_164.65), ("case-1", 31_669_335)])
def test_notebook_03_and_its_things_to_try_run_at_both_sizes(tmp_path, name, optimum):
    optima = table(run("03", tmp_path, tries=True, case_name=name), "model_check").iloc[:, 0]
    assert optima.tolist() == pytest.approx([optimum] * (4 if name == "small" else 2), rel=2e-5)
    assert "No plan meets the constraints 'no_outage'" in (tmp_path / "03_model.ipynb").read_text(
        encoding="utf-8"
    )
