"""The files as a user gets them, and the page in a real browser."""

import json
import shutil
import subprocess
import sys

import pytest
from browser import open_tab
from reports import eddying, record_of, stored

HOSTILE = (
    '"><script>document.title="ran"</script><img src=x onerror="document.title=1">$\\bad{$ {{ 7*7 }} &amp;'
    + "W" * 150
)
REDRAW = """
import sys, matplotlib
from coarsegrain.api import redraw
from coarsegrain.io.location import Location
matplotlib.rcParams["text.usetex"] = True
redraw(Location.of(sys.argv[1]))
assert matplotlib.rcParams["text.usetex"] and matplotlib.rcParams["text.parse_math"]
print(*sys.modules)
"""


@pytest.fixture(scope="module")
def redrawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report") / "out"
    stored(folder, eddying(), factors=[2, 4])
    record = record_of(folder)
    record |= {"name": HOSTILE, "model": HOSTILE, "warnings": [HOSTILE], "assumptions": [HOSTILE]}
    record["settings"] |= {HOSTILE: HOSTILE, "source": "s3://key:secret@bucket/run"}
    (folder / "run.json").write_text(json.dumps(record))
    done = subprocess.run([sys.executable, "-c", REDRAW, folder], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return folder, done.stdout.split()


@pytest.fixture(scope="module")
def tab(tmp_path_factory):
    chromium = shutil.which("chromium") or shutil.which("chromium-browser")
    if not chromium:
        pytest.skip("needs chromium on PATH")
    with open_tab(chromium, tmp_path_factory.mktemp("profile")) as tab:
        yield tab


def test_each_figure_is_a_png_and_a_pdf(redrawn):
    folder, _ = redrawn
    for name in ("streamfunction", "snapshots", "regression", "reynolds", "scaling"):
        assert (folder / f"figures/{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"figures/{name}.pdf").read_bytes().startswith(b"%PDF")
    assert "secret" not in (folder / "report.html").read_text()


def test_drawing_needs_neither_the_physics_nor_pyplot(redrawn):
    assert not {"numba", "coarsegrain.physics", "coarsegrain.workflows.offline", "matplotlib.pyplot"} & set(
        redrawn[1]
    )


@pytest.mark.parametrize("width", [1400, 340])
def test_page_in_a_browser(tab, redrawn, width):
    folder, _ = redrawn
    tab.visit(folder / "report.html", width)
    tab.evaluate("document.querySelectorAll('details').forEach(d => d.open = true)")

    images = tab.evaluate(
        "[...document.images].map(i => [i.naturalWidth, i.naturalHeight, i.width, i.height])"
    )
    assert len(images) == 7
    for natural_width, natural_height, shown_width, shown_height in images:
        assert natural_width > 500 and shown_width > 280
        assert shown_height / shown_width == pytest.approx(natural_height / natural_width, rel=0.02)
    assert tab.evaluate("document.documentElement.scrollWidth - document.documentElement.clientWidth") == 0

    asked = {event["request"]["url"] for event in tab.seen("Network.requestWillBeSent")}
    assert {url for url in asked if not url.startswith("data:")} == {(folder / "report.html").as_uri()}
    assert tab.seen("Log.entryAdded") == []  # where a fetch that the page's policy blocked would show
    for link in tab.evaluate("[...document.links].map(a => a.getAttribute('href'))"):
        assert (
            tab.evaluate(f"!!document.querySelector('{link}')")
            if link[0] == "#"
            else (folder / link).is_file()
        )

    assert tab.evaluate("document.scripts.length") == 0
    assert tab.evaluate("document.title").endswith(HOSTILE)
    for place in ("h1", ".facts", ".warnings li", "#assumptions li", "dl"):
        assert HOSTILE in tab.evaluate(f"document.querySelector('{place}').textContent")
