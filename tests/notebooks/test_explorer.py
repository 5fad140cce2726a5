"""Notebook 14 as a reader meets it: in JupyterLab, in a real browser."""

import json
import os
import secrets
import shutil
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import nbformat
import pytest

import mwtlib
from tests.browser import chromium, wait_for
from tests.docs.pages import ROOT, blocks, markdown

EXPLORER = ROOT / "notebooks/14_explorer.ipynb"


@contextmanager
def jupyterlab(window, folder):
    """Serves `folder` on loopback, with none of this user's settings, and gives its address."""
    private = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    variables = os.environ | {name: str(folder / name.lower()) for name in private}
    variables |= {"JUPYTER_TOKEN": secrets.token_hex(), "MWTLIB_PROJECT": str(folder)}
    variables |= {"JUPYTER_PREFER_ENV_PATH": "1"}
    variables["PATH"] = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    options = (
        "--no-browser --allow-root --ip=127.0.0.1 --port=0 --expose-app-in-browser "
        "--LabApp.extension_manager=readonly "
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate"
    )
    command = [sys.executable, "-m", "jupyterlab", *options.split()]
    server = subprocess.Popen(command, cwd=folder, env=variables)

    def port():
        assert server.poll() is None, "JupyterLab did not start."
        for path in (folder / "jupyter_runtime_dir").glob("jpserver-*.json"):
            return json.loads(path.read_bytes() or "{}").get("port")

    try:
        address = f"http://127.0.0.1:{wait_for(window, port, 'the server')}"
        yield f"{address}/lab/tree/{EXPLORER.name}?token={variables['JUPYTER_TOKEN']}"
    finally:
        server.terminate()
        server.wait(60)


class Page:
    def __init__(self, window):
        self.window = window

    def find(self, selector):
        return self.window.find_elements("css selector", selector)

    def wait(self, condition, what):
        def checked():
            errors = self.find('[data-mime-type="application/vnd.jupyter.stderr"]')
            assert not errors, errors[0].get_attribute("textContent")
            return condition()

        return wait_for(self.window, checked, what)

    def wait_for_text(self, text):
        def shown():
            return [html.get_attribute("textContent") for html in self.find(".widget-html-content")]

        self.wait(lambda: any(text in line for line in shown()), repr(text))

    def run_all(self):
        panel = "window.jupyterapp?.shell.currentWidget"
        is_idle = f"return {panel}?.sessionContext?.session?.kernel?.status == 'idle'"
        self.wait(lambda: self.window.execute_script(is_idle), "the kernel")
        # JupyterLab leaves cells that are out of sight undrawn, unless it is told otherwise.
        self.window.execute_script(
            f"const notebook = {panel}.content;"
            "notebook.notebookConfig = {...notebook.notebookConfig, windowingMode: 'none'};"
            "jupyterapp.commands.execute('notebook:run-all-cells')"
        )

    def run(self, code):
        kernel = "jupyterapp.shell.currentWidget.sessionContext.session.kernel"
        self.window.execute_script(f"{kernel}.requestExecute({{code: arguments[0]}})", code)

    def use(self, path):
        """A control, scrolled into view as a person would."""
        control = self.window.find_element("xpath", path)
        self.window.execute_script("arguments[0].scrollIntoView({block: 'center'})", control)
        return control

    def slide(self, label, steps):
        from selenium.webdriver import Keys

        handle = self.use(f"//label[text()='{label}']/..//*[@role='slider']")
        handle.send_keys((Keys.RIGHT if steps > 0 else Keys.LEFT) * abs(steps))

    def pictures(self):
        """The addresses of the routes' picture and of the period's, once both are drawn."""
        drawn = [i for i in self.find("img.widget-image") if i.get_property("naturalWidth")]
        return [image.get_attribute("src") for image in drawn] if len(drawn) == 2 else None


def saving(case):
    saved = mwtlib.solve(case.with_fleet(0)).objective - mwtlib.solve(case).objective
    return f"Saving ${saved:,.0f}"


def test_the_controls_work_in_jupyterlab(tmp_path):
    pytest.importorskip("ipywidgets")
    shutil.copy(EXPLORER, tmp_path)
    with chromium(tmp_path / "profile") as window, jupyterlab(window, tmp_path) as address:
        page = Page(window)
        window.get(address)
        page.run_all()
        page.wait_for_text(saving(mwtlib.load_case("case-1").with_fleet(6)))
        routes, first = page.wait(page.pictures, "the pictures")

        page.slide("Period", 1)
        page.wait(lambda: (page.pictures() or [first])[-1] != first, "the next period")
        assert page.pictures()[0] == routes

        page.use("//label[text()='Case']/../select").find_element(
            "css selector", "[data-value='case-2']"
        ).click()
        page.slide("Turbines", -4)
        page.slide("Wind ± m/s", -2)
        page.slide("Trip time ×", 2)
        page.wait_for_text("Press Solve")
        page.use("//button[text()='Solve']").click()
        case = mwtlib.load_case("case-2").with_fleet(2).with_road_times(1.5)
        case = case.with_wind(location_ms=case.wind.location_ms - 1)
        page.wait_for_text(saving(case))
        page.wait(lambda: (page.pictures() or [routes])[0] != routes, "the new routes")
        window.save_screenshot(tmp_path / "solved.png")

        (hospital,) = blocks(list(markdown(EXPLORER).values())[-1])
        page.run(hospital.code)
        buses = case.buses
        buses.loc[case.where("buses", microgrid="MG2", bus=30), "outage_cost_per_kwh"] *= 100
        page.wait_for_text(saving(case.replace(buses=buses)))

        page.slide("Turbines", 1)
        page.wait_for_text("Press Solve")
        page.use("//button[text()='Solve']").click()
        page.wait_for_text(saving(case.replace(buses=buses).with_fleet(3)))  # the hospital stays

        page.run("def change(case): return cases")
        page.use("//button[text()='Solve']").click()
        page.wait_for_text("No new plan. NameError")
        page.run("def change(case): return case")

        page.slide("Turbines", -3)
        page.wait_for_text("Press Solve")
        page.use("//button[text()='Solve']").click()
        page.wait_for_text("Saving $0,")
    assert not (tmp_path / "figures").exists()  # the animation would have held up the controls


def test_without_the_extra_the_explorer_says_what_to_install(tmp_path):
    cells = [c.source for c in nbformat.read(EXPLORER, as_version=4).cells if c.cell_type == "code"]
    script = "\n".join(["import sys; sys.modules['ipywidgets'] = None", *cells[:2]])
    run = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert b"pip install ipywidgets" in run.stderr.splitlines()[-1]
