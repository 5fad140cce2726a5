import pytest

from mwtlib import load_case, save_case


@pytest.fixture
def corner(tmp_path):
    """One microgrid with two turbines close by, for five hours."""
    case = load_case("case-2")
    names = "microgrids", "buses", "lines", "damage", "profiles", "sites", "hydrogen"
    parts = {name: getattr(case, name).query("microgrid == 'MG1'") for name in names}
    parts["profiles"] = parts["profiles"].query("period <= 10")
    parts["damage"] = parts["damage"].assign(back_in=[9, 10, 10, 10, 10])
    parts["sites"] = parts["sites"].query("node in ['1', '2', '4']")
    case = case.replace(periods=10, stops=None, fleet=case.fleet[:2].assign(depot="13"), **parts)
    save_case(case, tmp_path / "corner")
    # A saved case has its wind as a table, and the notebooks change the recipe.
    (tmp_path / "corner/wind.csv").unlink()
    settings = tmp_path / "corner/case.toml"
    head = settings.read_text(encoding="utf-8").partition("[wind]")[0]
    recipe = "[wind]\nshape = 2.33\nscale_ms = 8\nlocation_ms = 6\nsamples = 20\nkeep = 2\n"
    settings.write_text(f"{head}\n{recipe}", encoding="utf-8")
    return str(tmp_path / "corner")
