import base64
import io
import shutil
from html.parser import HTMLParser

import numpy as np
import pytest
from matplotlib import rc_context
from matplotlib.image import imread

import bluest
from bluest import plots
from bluest.cli import main
from bluest.plots import samples
from bluest.report import write_report

from helpers import ROOT, hand_plan, monomials

MODELS, OUTPUT = ["<script>x</script>", r"$\bad{$ é"], '<img src="x"> $a_$'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.links, self.text = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text.append(data)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    models = [
        bluest.Model(np.exp, name=MODELS[0], cost=100),
        bluest.Model(lambda x: 1 + x + x * x, name=MODELS[1], cost=1),
    ]
    problem = bluest.Problem(models, lambda rng: rng.random(), [OUTPUT])
    return folder, bluest.estimate(problem, budget=700, seed=77, store=folder, adaptive=False)


def test_a_store_gives_one_page_that_keeps_names_as_text(study):
    folder, estimate = study
    assert main(["report", str(folder), "--title", "</title><i>é"]) == 0
    page = Page((folder / "report.html").read_text())
    assert not page.tags & {"script", "link", "i"}
    assert {*MODELS, OUTPUT, "</title><i>é", "seed: 77"} <= set(page.text)
    assert estimate.warnings[0] in page.text
    [interval] = [text for text in page.text if text.startswith("[")]
    shown = list(map(float, interval.strip("[]").split(",")))
    assert shown == pytest.approx(estimate.interval()[OUTPUT], abs=estimate.stderr[OUTPUT] / 10)
    assert any(f"bluest {bluest.__version__}" in text for text in page.text)
    assert len(page.links) == 6  # output, input, spending, agreement, methods and correlations
    for link in page.links:
        picture = base64.b64decode(link.removeprefix("data:image/png;base64,"))
        assert imread(io.BytesIO(picture)).std() > 0.05


def test_names_are_drawn_as_typed(study):
    drawing = io.StringIO()
    with rc_context({"svg.fonttype": "none"}):
        figure = plots.correlations(bluest.Statistics.load(study[0] / "statistics.json"))
        figure.savefig(drawing, format="svg")
    assert {*MODELS, OUTPUT} <= set(Page(drawing.getvalue()).text)


def test_results_display_in_a_notebook(study):
    folder, estimate = study
    statistics = bluest.Statistics.load(folder / "statistics.json")
    comparison = bluest.compare(statistics, budget=700)
    for result in (estimate, statistics, comparison, comparison["mlblue"]):
        page = Page(result._repr_html_())
        assert "table" in page.tags
        assert not page.tags & {"script", "img"}
        assert OUTPUT in page.text or MODELS[1] in page.text


def test_a_fields_quantiles_are_drawn_around_its_mean():
    mean = np.arange(3.0)
    answers = {bluest.Quantile("u", 0.1): mean - 1, bluest.Quantile("u", 0.9): mean + 2}
    [axes] = samples.arrays({**answers, bluest.Mean("u"): mean}, {}).axes
    assert [line.get_ydata()[0] for line in axes.lines] == [0, -1, 2]
    assert len(axes.collections) == 2


@pytest.mark.parametrize("values", [[0.0] * 9, [-3e20] * 9, [1, 1 + 2e-16], [1e-30, 2e-30, 4e-30]])
def test_a_histogram_has_the_area_1_at_any_scale(values):
    [axes] = samples.histograms({"y": {"fine": np.array(values)}}).axes
    density, edges, _ = axes.patches[0].get_data()
    assert density @ np.diff(edges) == pytest.approx(1)


def test_spending_shows_each_models_share(study):
    estimate = study[1]
    shares = [bar.get_width() for bar in plots.spending(estimate).axes[0].patches]
    fine = 100 * estimate.evaluations[MODELS[0]] / estimate.total_cost
    assert shares == pytest.approx([100 * fine, 100 - 100 * fine])


def test_an_estimate_of_an_earlier_plan_is_flagged(tmp_path):
    bluest.run(monomials(1), hand_plan([(["x5"], 20, [1])]), store=tmp_path)
    assert "earlier plan" not in write_report(tmp_path).read_text()
    hand_plan([(["x5"], 30, [1])]).save(tmp_path / "plan.json")
    assert "earlier plan" in write_report(tmp_path).read_text()


def test_an_empty_folder_is_refused(tmp_path, capsys):
    assert main(["report", str(tmp_path)]) == 2
    assert "has no statistics.json" in capsys.readouterr().err


def test_a_folder_of_version_1_files_is_shown_whole(tmp_path):
    for path in (ROOT / "tests" / "formats").glob("*-1.json"):
        shutil.copy(path, tmp_path / path.name.replace("-1", ""))
    text = Page(write_report(tmp_path).read_text()).text
    assert {"A study", "command: python study.py", "Pareto frontier", "1e-06", "5.61"} <= set(text)
    assert "Cost by method, stacked by model." in text
    assert any(line.startswith("Monte Carlo: No plan reaches") for line in text)


@pytest.mark.parametrize("name", plots.__all__)
def test_a_figure_of_the_wrong_thing_names_the_call_that_gives_the_right_one(name):
    further = ["y"] * (name in ("distribution", "tail"))
    with pytest.raises(bluest.InputError, match=r"what bluest\.\w+ gives, not str"):
        getattr(plots, name)("runs/beam", *further)
