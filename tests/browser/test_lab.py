"""The notebooks in JupyterLab, the gallery and the book, in a real browser.

`make test-lab` runs these. Screenshots go to figures/screenshots/.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import time
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from io import BytesIO
from pathlib import Path
from threading import Thread

import nbformat
import numpy as np
import pytest
from PIL import Image
from playwright.sync_api import expect, sync_playwright

from sia_paper.cli import gallery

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
CAMERA = """() => {
    const scene = global.renderWindow.getRenderers().find((one) => one.getActors().length);
    const camera = scene.getActiveCamera();
    return [camera.getViewUp(), camera.getDirectionOfProjection()];
}"""


@pytest.fixture
def page():
    chromium = os.environ.get("SIA_CHROMIUM") or shutil.which("chromium")
    assert chromium, "These tests need Chromium: apt install chromium, or set SIA_CHROMIUM."
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=FLAGS + SOFTWARE_GL)
        yield browser.new_page(viewport={"width": 1400, "height": 1000})


@pytest.fixture
def lab(tmp_path):
    """A JupyterLab on a stand-in for the checkout, as the address of a notebook by its name."""
    checkout, runtime = tmp_path / "checkout", tmp_path / "runtime"
    shutil.copytree(
        ROOT / "notebooks", checkout / "notebooks", ignore=shutil.ignore_patterns("sia_paper")
    )
    shutil.copytree(ROOT / "docs", checkout / "docs")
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
            yield lambda name: f"{info['url']}lab/tree/notebooks/{name}?token={info['token']}"
        finally:
            server.terminate()


def pixels(element):
    return np.asarray(Image.open(BytesIO(element.screenshot())).convert("L"), dtype=float)


def assert_changes(element, gesture, share):
    """Repeats the gesture, since vtk.js drops moves that a busy machine sends 0.2 s apart."""
    before, deadline = pixels(element), time.monotonic() + 60
    while (abs(pixels(element) - before) > 20).mean() <= share:
        assert time.monotonic() < deadline, f"less than {share:.0%} of the picture changed"
        gesture()
        element.page.wait_for_timeout(2000)


def run_all(page, address):
    """Start every cell of a notebook. Returns the locator of its stderr."""
    page.goto(address)
    expect(page.get_by_text("| Idle")).to_be_visible(timeout=2 * MINUTE)
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()
    return page.locator("[data-mime-type='application/vnd.jupyter.stderr']")


def assert_turns_and_zooms(page, name):
    view = page.locator(".jp-OutputArea iframe")
    view.scroll_into_view_if_needed(timeout=MINUTE)
    expect(view.content_frame.locator("canvas").first).to_be_visible(timeout=MINUTE)
    page.wait_for_timeout(2000)
    page.screenshot(path=SHOTS / f"{name}.png")
    box = view.bounding_box()
    x, y = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2

    def drag():
        page.mouse.move(x, y)
        page.mouse.down()
        page.mouse.move(x + 120, y + 60, steps=20)
        page.mouse.up()

    assert_changes(view, drag, 0.03)
    assert_changes(view, lambda: page.mouse.wheel(0, 600), 0.01)
    page.screenshot(path=SHOTS / f"{name}_turned.png")


def test_the_tour_runs_turns_and_slides(lab, page, tmp_path):
    problems = run_all(page, lab("01_tour.ipynb"))
    expect(page.get_by_text("Written to")).to_be_visible(timeout=5 * MINUTE)
    assert problems.all_inner_texts() == []
    assert (tmp_path / "checkout" / "figures" / "quick" / "tour_overshoot.png").exists()
    expect(page.locator(".jp-DirListing-itemText", has_text="01_tour")).to_be_visible()
    assert_turns_and_zooms(page, "lab_view")

    verdict, picture = page.get_by_text("of 40 modes"), page.locator("img.widget-image")
    picture.scroll_into_view_if_needed()
    expect(verdict).not_to_contain_text("none")
    page.screenshot(path=SHOTS / "lab_explorer.png")
    slider = page.locator(".widget-slider", has_text="Δt").locator(".noUi-base")
    assert_changes(picture, lambda: slider.click(position={"x": 30, "y": 2}), 0.01)
    expect(verdict).to_contain_text("none of 40 modes", timeout=MINUTE)
    page.screenshot(path=SHOTS / "lab_explorer_moved.png")
    assert problems.all_inner_texts() == []


def test_the_index_opens_as_a_page(lab, page):
    page.goto(lab("README.md"))
    expect(page.get_by_role("link", name="01 A tour")).to_be_visible(timeout=2 * MINUTE)


def test_your_glacier_runs_and_turns(lab, page, tmp_path):
    run_all(page, lab("10_your_glacier.ipynb"))
    expect(page.get_by_text("Written to")).to_be_visible(timeout=5 * MINUTE)
    assert (tmp_path / "checkout" / "figures" / "quick" / "your_glacier_1.nc").exists()
    assert_turns_and_zooms(page, "lab_glacier")

    view = page.locator(".jp-OutputArea iframe")
    box = view.bounding_box()
    for sideways, down in [(300, 0)] * 3 + [(0, -200)] * 2:
        page.mouse.move(box["x"] + 100, box["y"] + 300)
        page.mouse.down()
        page.mouse.move(box["x"] + 100 + sideways, box["y"] + 300 + down, steps=20)
        page.mouse.up()
        up, direction = view.content_frame.locator("body").evaluate(CAMERA)
        assert up == pytest.approx([0, 0, 1], abs=1e-6)
        assert direction[2] < 0  # it looks down on the ice
    page.screenshot(path=SHOTS / "lab_glacier_dragged.png")


@pytest.mark.parametrize("name", ["01_tour.ipynb", "02_slab_surfaces.ipynb"])
def test_a_saved_notebook_opens_with_its_results_and_no_error(lab, page, tmp_path, name):
    run_all(page, lab(name))
    expect(page.get_by_text("Written to")).to_be_visible(timeout=5 * MINUTE)
    page.keyboard.press("Control+s")
    while "Written to" not in (tmp_path / "checkout" / "notebooks" / name).read_text():
        page.wait_for_timeout(500)
    page.get_by_role("menuitem", name="Kernel", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Shut Down Kernel", exact=True).click()
    expect(page.get_by_text("No Kernel").first).to_be_visible(timeout=MINUTE)

    page.goto(lab(name))
    expect(page.get_by_text("| Idle")).to_be_visible(timeout=2 * MINUTE)
    expect(page.get_by_text("Written to")).to_be_attached()
    page.wait_for_timeout(5000)  # a widget looks for its model for two seconds
    expect(page.get_by_text(re.compile("model not found|Loading widget|%\\|"))).to_have_count(0)
    if "tour" in name:
        page.locator("img.widget-image").scroll_into_view_if_needed()
        assert page.locator("img.widget-image").bounding_box()["height"] > 200
    page.screenshot(path=SHOTS / f"lab_reopened_{name[:2]}.png")


def test_a_link_to_a_section_lands_there(lab, page):
    page.goto(lab("14_verification.ipynb"))
    page.get_by_role("link", name="that part of the slope").click(timeout=2 * MINUTE)
    heading = page.locator(".jp-MarkdownViewer h3", has_text="Rock")
    expect(heading).to_be_in_viewport(timeout=MINUTE)


@pytest.fixture(params=["file", "server", "lab"])
def gallery_page(request, page, tmp_path):
    """The gallery of the committed figures: the page itself, or in Lab the frame that shows it."""
    address_in_lab = request.getfixturevalue("lab") if request.param == "lab" else None
    folder = tmp_path / "checkout" / "notebooks" / "figures"
    shutil.copytree(ROOT / "figures" / "paper", folder, ignore=shutil.ignore_patterns("executed"))
    path = gallery.write_page("paper", {}, folder, has_stand_in=False)
    handler = partial(SimpleHTTPRequestHandler, directory=folder)
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        Thread(target=server.serve_forever, daemon=True).start()
        if address_in_lab:
            page.goto(address_in_lab("figures/gallery.html"))
        else:
            served = f"http://127.0.0.1:{server.server_port}/gallery.html"
            page.goto(served if request.param == "server" else path.as_uri())
        yield page.locator(".jp-HTMLViewer iframe").content_frame if address_in_lab else page
        page.screenshot(path=SHOTS / f"gallery_{request.param}.png")
        server.shutdown()


def test_the_gallery_loads_every_picture_and_follows_every_link(gallery_page):
    expect(gallery_page.get_by_text("The verdict:")).to_be_in_viewport(timeout=2 * MINUTE)

    def follow(link):
        target = gallery_page.locator(f"[id='{link.get_attribute('href')[1:]}']")
        link.click()
        expect(target).to_be_in_viewport()
        return target

    def assert_loaded(pictures, least):
        assert pictures.count() >= least
        for picture in pictures.all():
            assert picture.bounding_box()["height"] > 200  # a broken one is as high as its text

    assert_loaded(gallery_page.locator("main img"), 11)
    for link in gallery_page.locator("main a[href^='#']:visible").all():
        if (opened := follow(link)).locator("pre").count():
            assert_loaded(opened.locator("img"), 2)
            follow(opened.get_by_text("Back to the figures"))
    for name in gallery.FIGURES:
        for link in gallery_page.locator(f"[id='{name}'] a[href^='#']").all()[1:]:
            follow(gallery_page.locator(f"main a[href='#{name}']").first)
            follow(follow(link).get_by_text("Back to the figures"))
    follow(gallery_page.locator("main a[href='#04_ice_cap']").first)


def test_the_gallery_fits_a_phone_and_shows_a_figure_at_its_full_size(page, tmp_path):
    for picture in (ROOT / "figures" / "paper").glob("fig*.png"):
        shutil.copy(picture, tmp_path)
    address = gallery.write_page("paper", {}, tmp_path, has_stand_in=False).as_uri()
    page.set_viewport_size({"width": 400, "height": 800})
    for name in (*gallery.FIGURES, ""):
        page.goto(f"{address}#{name}")
        assert page.evaluate("document.documentElement.scrollWidth") <= 400, name
    (picture := page.get_by_alt_text("Figure 3")).click()
    assert picture.bounding_box()["width"] > 1000
    assert page.evaluate("document.documentElement.scrollWidth") <= 400
    page.screenshot(path=SHOTS / "gallery_phone.png")


def test_pyvistas_own_viewer_turns(lab, page, tmp_path):
    notebook = nbformat.read(ROOT / "notebooks" / "01_tour.ipynb", as_version=4)
    flow = "import sia_core as sia\nflow = sia.velocity(sia.ice_cap(40, 4), 'SIA')"
    plot = "sia.to_pyvista(flow, exaggeration=100).plot()"
    notebook.cells = [nbformat.v4.new_code_cell(source) for source in (flow, plot)]
    nbformat.write(notebook, tmp_path / "checkout" / "notebooks" / "viewer.ipynb")
    problems = run_all(page, lab("viewer.ipynb"))
    assert_turns_and_zooms(page, "lab_viewer")
    assert problems.all_inner_texts() == []


def test_the_book_has_equations_and_search_without_a_network(page):
    site, remote = ROOT / "site", []
    page.route("http*://**", lambda route: (remote.append(route.request.url), route.abort()))
    page.goto((site / "index.html").as_uri())
    page.screenshot(path=SHOTS / "book_front.png")
    page.get_by_alt_text("Figure 6").click()
    assert page.url.endswith("fig06_ice_cap_surfaces.png")
    page.go_back()
    page.locator(".sidebar-tree").get_by_text("Build it yourself").click()
    equation = page.locator("#the-weak-form mjx-container[display=true]").last
    equation.scroll_into_view_if_needed()
    expect(page.locator("mjx-merror")).to_have_count(0)
    page.screenshot(path=SHOTS / "book_lesson.png")
    page.goto((site / "docs" / "performance.html").as_uri() + "#a-spin-up")
    table = page.locator("#a-spin-up .table-wrapper").first
    assert table.bounding_box()["width"] > 850
    page.screenshot(path=SHOTS / "book_table.png")
    page.goto((site / "docs" / "book" / "reference.html").as_uri())
    assert not set(page.locator("article").inner_text()) & set("\u201c\u201d")  # curly quotes
    page.get_by_placeholder("Search").fill("Coulomb")
    page.keyboard.press("Enter")
    expect(page.locator("ul.search").get_by_role("link").first).to_contain_text("Your own physics")
    assert remote == []
