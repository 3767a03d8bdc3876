"""Models as files, and the report."""

import functools
import html.parser
import json
import os
import re
import shutil
import subprocess
from pathlib import Path

import pytest
import structured
import tiny
from helpers import si

import jaxepi as je
from jaxepi._report.document import _svg
from jaxepi._scenario.examples import built_in
from jaxepi.plot._overview import titled
from jaxepi.plot._style import panels

pytestmark = pytest.mark.filterwarnings("ignore:With both reinfection")
HOSTILE = '<script>alert(1)<script> & $x^ "q" <!-- {{ 7 * 7 }}'
NETWORK = je.Network(2, 1.0, 0.5, 0.03)


@pytest.mark.parametrize(
    "build",
    [
        *(functools.partial(je.load_model, name) for name in built_in()),
        *(functools.partial(structured.model, x) for x in ("programme", "knight")),
        pytest.param(lambda: structured.model("aged"), marks=pytest.mark.release),
        lambda: je.StaticRenewal(
            je.StaticNetwork({1: 0.3, 4: 0.7}), je.FixedPeriod(1, 2)
        ),
        lambda: je.Branching(je.PartneredNetwork(2, 1, 1, 0.1), je.SI(0.3), naive=True),
        lambda: je.PSystem(NETWORK, je.SIR(je.Piecewise([1], [0.1, 1 / 3]), 0.1)),
        lambda: je.PairSystem(
            tiny.population(tiny.partnership(degree=[0.4, 0.5, 0.1], capacity=1)),
            tiny.disease(),
        ),
    ],
)
def test_a_saved_model_comes_back_equal(build, tmp_path):
    model, path = build(), tmp_path / "model.toml"
    je.save_model(model, path)
    found = je.load_model(path)
    assert repr(found) == repr(model)
    assert je.parameters(found) == je.parameters(model)
    with pytest.raises(ValueError, match="exists"):
        je.save_model(model, path)


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda: je.Intervention(1, scale={"beta": 0.5})(si()), "interventions"),
        (
            lambda: je.StaticRenewal(je.StaticNetwork(3), lambda age: 0.1 * 0.5**age),
            "Python function",
        ),
    ],
)
def test_what_cannot_be_written_is_named(build, words, tmp_path):
    with pytest.raises(ValueError, match=words):
        je.save_model(build(), tmp_path / "model.toml")
    assert not any(tmp_path.iterdir())


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = set(), [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [x for name, x in attrs if name.endswith(("href", "src"))]

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    path = tmp_path_factory.mktemp("report") / "report.html"
    plans = {
        HOSTILE: je.Intervention(12, over=2, set={"starting care.rate": 0.5}),
        "late": je.Intervention(50, scale={"beta": 0.5}),
    }
    with pytest.warns(UserWarning, match="avert nothing"):
        found = je.compare(
            tiny.model(),
            plans,
            [11, 30, 20],
            cost={je.Total("on drugs"): 250, je.Total("starting care"): 40},
            burden={je.Total("untreated"): 0.3, je.Total("death"): 20},
            discount=0.05,
            size=1000,
            start=0,
            initial_prevalence=0.05,
        )
    kinds = {HOSTILE: tiny.partnership()}
    named = je.PairSystem(tiny.population(partnerships=kinds), tiny.disease())
    je.report(path, found, named, title=HOSTILE)
    return path, found


def test_a_report_keeps_text_as_text_and_fetches_nothing(written):
    page = Page(written[0])
    assert not page.tags & {"script", "img", "iframe", "object"}
    assert all(x.startswith(("#", "data:")) for x in page.links)
    assert not re.search(r"https?:|@import", written[0].read_text(encoding="utf-8"))
    assert page.text.count(HOSTILE) > 8


def test_a_report_has_the_finding_first_and_every_warning(written):
    path, found = written
    finding, _, rest = Page(path).text.partition("Figures")
    ratio = je.cost_effectiveness(found).ratio.sel(scenario=HOSTILE).item()
    assert f"“{HOSTILE}” from {ratio:.3g}" in finding
    assert "1 warning" in finding
    for words in (found.attrs["warnings"], "beta.women", "assumed", je.__version__):
        assert words in rest
    with pytest.raises(ValueError, match="exists"):
        je.report(path, found)


def test_a_report_gives_a_swept_share_in_percent(tmp_path):
    found = je.sweep(si(), {"beta": [0.0, 0.1]}, {"ill": je.Share()}, ts=[0])
    je.report(path := tmp_path / "a.html", found)
    assert "from 0.1% to 0.1%" in Path(path).read_text("utf-8")


def test_a_report_shows_years_whole_and_a_schedule_in_one_row(tmp_path):
    falling = je.Logistic(0.3, 0.1, midpoint=1991.65, width=2)
    network = je.Network(2, je.Linear([1990, 2000], [1, 25000]), 0.5, 0.02)
    je.report(path := tmp_path / "a.html", je.PSystem(network, je.SI(falling)))
    text = Page(path).text
    assert "beta.midpoint1991.65" in text
    assert "rho1 at 1990; 25,000 at 2000" in text


@pytest.mark.release
def test_a_report_takes_fits_sweeps_and_budgets(tmp_path):
    fit = je.load_fit(Path(__file__).with_name("fixtures") / "fit-v2.json")
    sweeps = (
        je.sweep(
            si(), {"beta": [0.1, 0.2], "n": [1, 2]}, ["r0", "prevalence"], ts=[0, 9]
        ),
        je.sweep(si(), {"beta": [0.1, 0.2], "rho": [1, 2]}, "r0", paired=True),
    )
    best = je.optimize(
        si(), {"rho": (1, 2)}, at=1, until=9, cost={je.Total(): 1}, budget=0, start=0
    )
    je.report(path := tmp_path / "a.html", fit, *sweeps, best)
    text = Page(path).text
    assert text.count("fitted") > len(fit.free)
    assert "4 of 4 points" in text
    assert "best use of a budget" in text
    with pytest.raises(ValueError, match="takes models"):
        je.report(tmp_path / "b.html", 3)


@pytest.mark.release
@pytest.mark.parametrize("width", [360, 1400])
def test_a_browser_shows_and_prints_the_report(written, width, tmp_path):
    if not (browser := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("needs Chromium")
    # A window cannot be as narrow as a phone, but a frame can.
    (frame := tmp_path / "frame.html").write_text(
        f"""<iframe src="{written[0].as_uri()}" width="{width}" onload="
        const page = this.contentDocument, root = page.documentElement;
        document.title = JSON.stringify([root.scrollWidth - root.clientWidth,
            page.title, [...page.querySelectorAll('svg')].map(x => x.clientHeight)])
        "></iframe>"""
    )
    command = [
        *(browser, "--headless", "--disable-gpu", "--no-first-run"),
        *("--disable-background-networking", "--disable-component-update"),
        *("--allow-file-access-from-files", f"--user-data-dir={tmp_path / 'profile'}"),
        *["--no-sandbox"] * (os.geteuid() == 0),  # As root, it starts no other way.
    ]

    def run(*more):
        return subprocess.run(
            [*command, *more], capture_output=True, text=True, timeout=120, check=True
        ).stdout

    shown = re.search("<title>(.*?)</title>", run("--dump-dom", frame.as_uri()))
    overflow, title, heights = json.loads(html.unescape(shown[1]))
    assert (overflow, title, len(heights)) == (0, HOSTILE, 3)
    assert min(heights) > 100
    run(f"--print-to-pdf={tmp_path / 'a.pdf'}", written[0].as_uri())
    assert (
        2 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "a.pdf").read_bytes())) <= 8
    )


def test_a_figures_title_stays_above_its_axes_and_off_the_page():
    figure = titled(panels(1, 2), "A title")
    assert "A title" not in _svg(figure)
    (title,) = figure.texts
    assert title.get_visible()
    assert title.get_window_extent().y0 >= figure.axes[0].get_window_extent().y1
