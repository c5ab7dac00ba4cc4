import base64
import html
import os
import re
import subprocess
import sys
from xml.etree import ElementTree

import matplotlib.style
import numpy as np
import pytest
import scipy
from helpers import ROOT, mixed_endpoints, z_endpoints

import coprimary as cp
from coprimary.report.call import reproducing_call

TWO = z_endpoints([0.3, 0.4])
DESIGNS = {
    "mixed": (
        mixed_endpoints(),
        {"corr": 0.2, "dropout": 0.1, "layout": cp.Parallel(2), "min_alpha": 1e-3},
    ),
    "one endpoint": (TWO[:1], {}),
    "all must win": (TWO, {"rule": "all_must_win", "corr": 0.5}),
    "any may win": (TWO, {"rule": "disjunctive", "corr": 0.9}),
    "given size": (
        TWO,
        {"n_enrolled": 300, "alphas": [0.02, 0.005], "layout": cp.Crossover()},
    ),
    "given graph": (
        TWO,
        {"graph": cp.Graph([1, 0], [[0, 1], [0, 0]]), "corr": 0.3, "recycle": True},
    ),
    "two targets": (TWO, {"power": [0.8, 0.9], "corr": 0.3}),
    "computed inputs": (
        [cp.Binary("x", p_control=25 / 83, p_treatment=0.48), *z_endpoints([1 / 1.3])],
        {"alpha": 0.05 / 3},
    ),
    "looks": (
        mixed_endpoints()[1:3],
        {"looks": {"death": cp.Looks([0.5, 1])}, "corr": 0.3},
    ),
    "simes": (TWO, {"procedure": "simes", "corr": -0.2}),
    "equivalence": (
        [
            cp.LogNormal(
                name, mean_ratio=0.95, cv=0.3, lower_limit=0.8, upper_limit=1.25
            )
            for name in "AB"
        ],
        {"rule": "all_must_win", "corr": 0.5},
    ),
    "twenty": (
        z_endpoints([0.3 + i / 100 for i in range(20)]),
        {"rule": "all_must_win", "corr": 0.3},
    ),
    "thirteen": (z_endpoints([0.3 + i / 100 for i in range(13)]), {}),
}


@pytest.fixture(autouse=True)
def one_day(monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")


@pytest.mark.parametrize("case", DESIGNS)
def test_the_page_is_whole_and_its_call_reproduces_the_design(tmp_path, case):
    trial = cp.design(DESIGNS[case][0], **DESIGNS[case][1])
    cp.write_report(trial, tmp_path / "design.html")
    page = (tmp_path / "design.html").read_text(encoding="utf-8")
    assert (
        re.findall("<h2>(.*?)</h2>", page)[0] == "Sample size"
        and cp.__version__ in page
    )
    text = re.search("Text for the protocol</h2>(.*?)</section>", page, re.S)[1]
    parts = re.findall("<p.*?>(.*?)</p>", text)
    assert len(parts) >= 3 and html.unescape(
        "\n\n".join(parts)
    ) == cp.protocol_paragraph(trial)
    assert page.count("<img") == page.count("<figcaption>") and page.count(
        "<table>"
    ) == page.count("<caption>")
    prose = re.sub("<style>.*</style>|<pre>.*</pre>|<[^>]*>", " ", page, flags=re.S)
    assert not re.search(r"\w_\w|\w=|\bcorr\b|\bnan\b|None|\.0*[1-9]\d{6}", prose)
    assert not re.search(r'<script|<link|src="(?!data:)|>nan<', page)
    namespace = {}
    exec(html.unescape(re.search("<pre>(.*)</pre>", page, re.S)[1]), namespace)
    assert namespace["trial"].to_dict() == trial.to_dict()


def test_names_appear_as_typed_and_bytes_repeat(tmp_path):
    names = ["<b>A&E</b>", "$5 to $10", "_Qualité 痛み"]
    trial = cp.design([cp.Continuous(name, delta=1, sd=3) for name in names])
    for file in "ab":
        cp.write_report(trial, tmp_path / file)
    page = (tmp_path / "a").read_text(encoding="utf-8")
    assert page == (tmp_path / "b").read_text(encoding="utf-8")
    assert names[0] not in page and all(html.escape(name) in page for name in names)
    pictures = [
        ElementTree.fromstring(base64.b64decode(data))
        for data in re.findall('base64,([^"]+)', page)
    ]
    assert len(pictures) == 3
    assert all(set(names) <= set(picture.itertext()) for picture in pictures)


def test_a_failed_write_leaves_the_old_report(tmp_path, monkeypatch):
    path = tmp_path / "design.html"
    path.write_text("old")

    def fill_the_disk(self, text, encoding):
        self.write_bytes(text[:10].encode())
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(type(path), "write_text", fill_the_disk)
    with pytest.raises(ValueError, match="No space left"):
        cp.write_report(cp.design(TWO), path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_the_paragraph_says_what_a_reviewer_needs():
    trial = cp.design(
        z_endpoints([0.47, 0.48]),
        rule="all_must_win",
        corr=0.3,
        power=0.8,
        alpha=0.05,
        sides=2,
        dropout=0.1,
    )
    paragraph = cp.protocol_paragraph(trial)
    for phrase in (
        "two-sided 5%",
        "80% for all endpoints",
        "90 per arm, 180 in all",
        "100 per arm, 200 in all",
        "to be 0.3",
        "0.47",
    ):
        assert phrase in paragraph


def test_events_are_called_needed_only_if_they_are():
    assert "requires" in cp.protocol_paragraph(cp.design(mixed_endpoints()))
    paragraph = cp.protocol_paragraph(
        cp.design(mixed_endpoints(), n_enrolled=400, layout=cp.Parallel(2 / 3))
    )
    assert "an expected 280 events" in paragraph and "randomised 2:3" in paragraph


def test_the_users_style_plays_no_part(tmp_path):
    cp.write_report(cp.design(TWO), tmp_path / "plain.html")
    with matplotlib.style.context(
        ["dark_background", {"font.size": 30, "text.usetex": True}]
    ):
        before = dict(matplotlib.rcParams)
        cp.write_report(cp.design(TWO), tmp_path / "dark.html")
        assert dict(matplotlib.rcParams) == before
    assert (tmp_path / "dark.html").read_bytes() == (
        tmp_path / "plain.html"
    ).read_bytes()


@pytest.mark.parametrize(
    "backend", ["module://not_installed.backend_inline", "nonsense"]
)
def test_the_users_backend_plays_no_part(tmp_path, backend):
    script = "import coprimary as cp; cp.write_report(cp.design(cp.Continuous('x', delta=1, sd=2)), 'r.html')"
    environment = os.environ | {"MPLBACKEND": backend, "PYTHONPATH": str(ROOT)}
    subprocess.run(
        [sys.executable, "-c", script], cwd=tmp_path, env=environment, check=True
    )
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert f"NumPy {np.__version__}" in page and f"SciPy {scipy.__version__}" in page


def test_the_title_the_input_and_the_units(command, tmp_path):
    report = tmp_path / "r.html"
    assert (
        command(
            "design",
            ROOT / "examples/heart_failure.csv",
            "--report",
            report,
            "--title",
            "A <new> trial",
        )[0]
        == 0
    )
    page = report.read_text(encoding="utf-8")
    assert "<h1>A &lt;new&gt; trial</h1>" in page and "from heart_failure.csv" in page
    assert (
        "level of Admissions" in page
        and "per patient per year" in page
        and "counter(page)" in page
    )


@pytest.mark.parametrize("name", ["out.pdf", "out.DOC"])
def test_another_format_is_refused(tmp_path, name):
    with pytest.raises(ValueError, match="out.docx or .*print that from a browser"):
        cp.write_report(cp.design(TWO), tmp_path / name)
    assert not list(tmp_path.iterdir())


def test_columns_stay_aligned_with_chinese_names():
    trial = cp.design(
        [cp.Continuous(name, delta=1, sd=3) for name in ("疼痛评分", "function")]
    )
    first, second = (line for line in repr(trial).splitlines() if "higher" in line)
    assert first.replace("疼痛评分", "function") == second


@pytest.mark.parametrize("ab, ac, bc", [(0.6, 0.6, 0.1), (0, 0.5, 0), (0.2, 0.4, 0.6)])
def test_the_code_keeps_correlations_that_differ(ab, ac, bc):
    corr, scope = [[1, ab, ac], [ab, 1, bc], [ac, bc, 1]], {}
    exec(reproducing_call(cp.design(z_endpoints([0.3, 0.35, 0.4]), corr=corr)), scope)
    assert scope["trial"].corr.tolist() == corr
