"""The tour in JupyterLab, and the book, in a real browser. `make test-lab` runs these.

Screenshots go to figures/screenshots/.
"""

import json
import os
import shutil
import subprocess
import sys
import time
from io import BytesIO
from pathlib import Path

import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

ROOT = Path(__file__).parents[2]
SHOTS = ROOT / "figures" / "screenshots"
FLAGS = ["--disable-background-networking", "--disable-component-update", "--disable-quic"]
SOFTWARE_GL = ["--use-angle=swiftshader", "--enable-unsafe-swiftshader"]
SETTINGS = {
    # Otherwise Lab leaves the cells that are out of sight off the page.
    "notebook-extension/tracker": {"windowingMode": "none"},
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
}
MINUTE = 60_000


@pytest.fixture
def page():
    chromium = os.environ.get("SIA_CHROMIUM") or shutil.which("chromium")
    assert chromium, "These tests need Chromium: apt install chromium, or set SIA_CHROMIUM."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS + SOFTWARE_GL)
        yield browser.new_page(viewport={"width": 1400, "height": 1000})


@pytest.fixture
def lab(tmp_path):
    """The address of the tour in a JupyterLab on a stand-in for the checkout."""
    checkout, runtime = tmp_path / "checkout", tmp_path / "runtime"
    shutil.copytree(ROOT / "notebooks", checkout / "notebooks")
    (checkout / "sia_core").symlink_to(ROOT / "sia_core")
    for name, values in SETTINGS.items():
        path = tmp_path / "settings" / "@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(values))
    folders = {"JUPYTER_RUNTIME_DIR": runtime, "JUPYTERLAB_SETTINGS_DIR": tmp_path / "settings"}
    environment = os.environ | folders | {"JUPYTERLAB_WORKSPACES_DIR": tmp_path / "workspaces"}
    words = [sys.executable, "-m", "jupyterlab", "--allow-root", "--no-browser", "--ip=127.0.0.1"]
    with subprocess.Popen(words, cwd=checkout, env=environment) as server:
        try:
            while not (found := list(runtime.glob("jpserver-*-open.html"))):
                assert server.poll() is None
                time.sleep(0.2)
            info = json.loads(found[0].with_name(f"jpserver-{server.pid}.json").read_text())
            yield f"{info['url']}lab/tree/notebooks/01_tour.ipynb?token={info['token']}"
        finally:
            server.terminate()


def pixels(element):
    return np.asarray(Image.open(BytesIO(element.screenshot())).convert("L"), dtype=float)


def changed_share(before, after):
    return (abs(after - before) > 20).mean()


def test_the_tour_runs_turns_and_slides(lab, page, tmp_path):
    page.goto(lab)
    expect(page.get_by_text("| Idle")).to_be_visible(timeout=2 * MINUTE)
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    problems = page.locator("[data-mime-type='application/vnd.jupyter.stderr']")
    expect(page.get_by_text("Written to")).to_be_visible(timeout=5 * MINUTE)
    assert problems.all_inner_texts() == []
    assert (tmp_path / "checkout" / "figures" / "quick" / "tour_overshoot.png").exists()
    expect(page.locator(".jp-DirListing-itemText", has_text="01_tour")).to_be_visible()

    view = page.locator(".jp-OutputArea iframe")
    view.scroll_into_view_if_needed()
    expect(view.content_frame.locator("canvas").first).to_be_visible(timeout=MINUTE)
    page.wait_for_timeout(2000)
    first, box = pixels(view), view.bounding_box()
    page.screenshot(path=SHOTS / "lab_view.png")
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 120, y + 60, steps=6)
    page.mouse.up()
    page.wait_for_timeout(1000)
    turned = pixels(view)
    page.mouse.wheel(0, 600)
    page.wait_for_timeout(1000)
    assert changed_share(first, turned) > 0.03
    assert changed_share(turned, pixels(view)) > 0.01
    page.screenshot(path=SHOTS / "lab_view_turned.png")

    verdict, picture = page.get_by_text("of 40 modes"), page.locator("img.widget-image")
    picture.scroll_into_view_if_needed()
    expect(verdict).not_to_contain_text("none")
    rough = pixels(picture)
    page.screenshot(path=SHOTS / "lab_explorer.png")
    page.locator(".widget-slider", has_text="Δt").locator(".noUi-base").click(
        position={"x": 30, "y": 2}
    )
    expect(verdict).to_contain_text("none of 40 modes", timeout=MINUTE)
    assert changed_share(rough, pixels(picture)) > 0.01
    page.screenshot(path=SHOTS / "lab_explorer_moved.png")
    assert problems.all_inner_texts() == []


def test_the_book_has_equations_and_search_without_a_network(page):
    site, remote = ROOT / "site", []
    page.route("http*://**", lambda route: (remote.append(route.request.url), route.abort()))
    page.goto((site / "index.html").as_uri())
    page.screenshot(path=SHOTS / "book_front.png")
    page.locator(".sidebar-tree").get_by_text("Build it yourself").click()
    equation = page.locator("#the-weak-form mjx-container[display=true]").last
    equation.scroll_into_view_if_needed()
    expect(page.locator("mjx-merror")).to_have_count(0)
    page.screenshot(path=SHOTS / "book_lesson.png")
    page.get_by_placeholder("Search").fill("Coulomb")
    page.keyboard.press("Enter")
    expect(page.locator("ul.search").get_by_role("link").first).to_contain_text("Your own physics")
    assert remote == []
