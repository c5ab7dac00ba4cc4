"""The picture of a graph is legible, and says what its matrix says."""

import re
from fractions import Fraction
from functools import cache
from itertools import combinations, permutations

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.patches import Circle, FancyArrowPatch, FancyBboxPatch

import coprimary as cp
from coprimary.foundations.roles import Roles
from coprimary.graph import with_origin
from coprimary.procedures.gates import gated_graph
from coprimary.procedures.weighted_graph import GATE, Origin, is_gate

DOSES = "low", "middle", "high"
SHORT = "HbA1c", "weight", "glucose", "SBP", "LDL", "waist", "SF-36", "insulin"
LONG = (
    "Progression-free survival",
    "Overall survival",
    "Objective response",
    "Time to deterioration",
    "Duration of response",
    "Quality of life",
    "Pain at week 12",
    "Fatigue",
)


def default(arms, primaries, secondaries, endpoints=SHORT):
    """Return the default graph, with the hypotheses listed endpoint by endpoint."""
    rows = [(e, arm) for e in range(primaries + secondaries) for arm in arms]
    names = tuple(endpoints[e] + (f" ({arm})" if arm else "") for e, arm in rows)
    roles = Roles(tuple(arm for _, arm in rows), tuple(e >= primaries for e, _ in rows))
    weights = ~np.array(roles.secondary) / (primaries * len(arms))
    return with_origin(gated_graph(names, weights, roles), Origin(roles=roles))


def rewired(graph, transitions):
    return with_origin(cp.Graph(graph.weights, transitions, graph.names), graph._origin)


def successive(g):
    """Return the general successive graph of Bretz et al. (2009)."""
    arrows = [[0, g, 1 - g, 0], [g, 0, 0, 1 - g], [0, 1, 0, 0], [1, 0, 0, 0]]
    return rewired(default(DOSES[::2], 1, 1), arrows)


def scattered(k, each):
    """Return a chain in which every node also has arrows to others, chosen at random."""
    rng = np.random.default_rng(k)
    arrows = np.eye(k, k=3)
    for i in range(k):
        arrows[i, rng.choice(np.delete(range(k), i), each, replace=False)] = 1
    return cp.Graph((np.arange(k) < 3) / 3, arrows / arrows.sum(axis=1, keepdims=True))


def without_roles(graph):
    return cp.Graph(graph.weights, graph.transitions, graph.names)


GRAPHS = {
    "2x(1+1)": default(DOSES[::2], 1, 1),
    "2x(1+2)": default(DOSES[::2], 1, 2),
    "2+3": default([""], 2, 3, LONG),
    "3x1": default(DOSES, 1, 0),
    "3x(2+6)": default(DOSES, 2, 6),
    "3x(1+7)": default(DOSES, 1, 7),
    "3x8": default(DOSES, 8, 0),
    "long names": default([f"{dose}, PD-L1 positive" for dose in DOSES], 2, 6, LONG),
    "6x(1+3)": default([f"{5 * i} mg" for i in range(1, 7)], 1, 3),
    "successive": successive(0.5),
    "epsilon": successive(1 - 1e-4),
    "unequal gates": rewired(
        default([""], 2, 2, ["cost $1 to $2", r"$\frac$", "_a", "b"]),
        [[0, 1, GATE, 3 * GATE], [1, 0, GATE, GATE], [0, 0, 0, 1], [0, 0, 1, 0]],
    ),
    "sequence": cp.Graph(np.eye(30)[0], np.eye(30, k=1)),
    "fallback": cp.Graph([1 / 13] * 13, np.eye(13, k=1)),
    "no roles": without_roles(default(DOSES, 2, 6)),
    "scattered": scattered(24, 1),
    "after a win": default(DOSES[::2], 3, 1).remove(0),
    "no alpha": cp.Graph([0] * 13, np.zeros((13, 13))),
}
every_graph = pytest.mark.parametrize("case", GRAPHS)


def squeezed(text):
    return "".join(text.split())


def share_in(label):
    if label.endswith("ε"):
        return GATE
    return 1 - float(label[2:]) if label.startswith("1−") else float(Fraction(label))


class Picture:
    """What a reader sees, taken from the axes alone. Lengths are in pixels."""

    def __init__(self, graph, ax=None):
        self.ax = graph.plot(ax, alpha=0.025)
        plt.close(self.ax.figure)
        FigureCanvasAgg(self.ax.figure).draw()
        self.names = [squeezed(name) for name in graph.names]
        self.texts = [
            (squeezed(t.get_text()), t.get_window_extent()) for t in self.ax.texts
        ]
        patches = self.ax.patches
        self.outlines = [
            p.get_window_extent() for p in patches if isinstance(p, FancyBboxPatch)
        ]
        self.arrows = [p for p in patches if isinstance(p, FancyArrowPatch)]
        self.labels = [t for t in self.ax.texts if t.get_bbox_patch()]
        spots = dict(self.texts)
        self.spots = np.array([spots[name].get_points() for name in self.names])
        # A hypothesis's own box is the smallest outline round its name.
        by_width = sorted(self.outlines, key=lambda box: -box.width)
        smallest = {i: box for box in by_width for i in self.within(box)}
        self.boxes = [smallest[i] for i in range(len(graph))]
        self.notes = self.texts[-1][0]

    def within(self, box):
        """Return the hypotheses whose names lie wholly inside an outline."""
        inside = (box.min < self.spots) & (self.spots < box.max)
        return np.flatnonzero(inside.all(axis=(1, 2))).tolist()

    def line(self, arrow):
        return arrow.get_transform().transform_path(arrow._path_original)

    def at(self, point):
        (box,) = [box for box in self.outlines if box.padded(0.5).contains(*point)]
        return self.within(box)

    def matrix(self):
        """Return the arrows that are drawn or stated."""
        k = len(self.names)
        shares = np.zeros((k, k))
        for arrow, label in zip(self.arrows, self.labels, strict=True):
            line, text = self.line(arrow), label.get_text()
            assert line.intersects_bbox(
                label.get_window_extent().padded(12), filled=False
            )
            assert (arrow.get_linestyle() == "--") == text.endswith("ε")
            shares[np.ix_(self.at(line.vertices[0]), self.at(line.vertices[-1]))] += (
                share_in(text)
            )
        for member, share in re.findall(
            "frame(?:round(.+?))?,eachhypothesishasanarrowof(.+?)to", self.notes
        ):
            for nodes in map(self.within, self.outlines):
                if not member or self.names.index(member) in nodes:
                    shares[np.ix_(nodes, nodes)] += share_in(share) * (
                        1 - np.eye(len(nodes))
                    )
        if said := re.search(r"Arrowsnotdrawn:(.+?)\.(?!\d)", self.notes):
            name = "|".join(map(re.escape, sorted(self.names, key=len, reverse=True)))
            for clause in said[1].split(";"):
                source, *targets = map(self.names.index, re.findall(name, clause))
                shares[source, targets] += share_in(clause.partition("from")[0])
        return shares

    def check_legible(self):
        extents = [extent for _, extent in self.texts]
        assert not any(a.overlaps(b) for a, b in combinations(extents, 2))
        assert not any(a.overlaps(b) for a, b in combinations(self.boxes, 2))
        page = self.ax.figure.bbox
        assert all(page.count_contains(extent.corners()) == 4 for extent in extents)
        for arrow, own in zip(self.arrows, self.labels):
            labels = [
                label.get_window_extent() for label in self.labels if label is not own
            ]
            line = self.line(arrow)
            assert not any(
                line.intersects_bbox(box.padded(-1), filled=False)
                for box in self.boxes + labels
            )


@cache
def picture(case):
    return Picture(GRAPHS[case])


@every_graph
def test_the_matrix_can_be_read_from_the_picture(case):
    arrows = GRAPHS[case].transitions
    expected = np.where(is_gate(arrows), GATE, arrows)
    np.testing.assert_allclose(picture(case).matrix(), expected, rtol=1e-9)
    assert ("isagate" in picture(case).notes) == is_gate(arrows).any()


@every_graph
def test_each_box_shows_its_level(case):
    seen = picture(case)
    for box, weight in zip(seen.boxes, GRAPHS[case].weights):
        _, level = (text for text, extent in seen.texts if box.overlaps(extent))
        assert float(level) == pytest.approx(0.025 * weight, rel=1e-3)


@every_graph
def test_it_is_legible_on_a_page(case):
    seen = picture(case)
    seen.check_legible()
    assert (seen.ax.figure.get_size_inches() <= (6.5, 9)).all()
    least = 6 if case == "6x(1+3)" else 7
    assert min(text.get_fontsize() for text in seen.ax.texts) > least
    assert not any(text.get_parse_math() for text in seen.ax.texts)
    assert ("notdrawn" in seen.notes) == (case in ("6x(1+3)", "scattered"))


@every_graph
def test_arms_are_side_by_side_and_secondaries_below(case):
    boxes, roles = picture(case).boxes, GRAPHS[case]._roles
    arm = [roles.arm_names.index(name) for name in roles.arms]
    for (i, a), (j, b) in permutations(enumerate(boxes), 2):
        assert arm[i] >= arm[j] or a.x1 < b.x0
        assert roles.secondary[i] >= roles.secondary[j] or a.y0 > b.y1


def test_the_default_secondaries_run_down_in_order():
    tops = [box.y1 for box in picture("3x(1+7)").boxes[::3]]
    assert tops == sorted(set(tops), reverse=True)


def test_unequal_gates_show_their_shares():
    labels = {label.get_text() for label in picture("unequal gates").labels}
    assert labels == {"1", "ε", "1/4 ε", "3/4 ε"}


def test_the_text_shrinks_with_small_axes():
    ax = Figure((3, 3), layout="constrained").subplots()
    Picture(GRAPHS["2+3"], ax).check_legible()


def test_a_graph_with_too_many_arrows_says_so():
    arrows = np.random.default_rng(1).random((13, 13)) * (1 - np.eye(13)) / 13
    seen = Picture(cp.Graph([1 / 13] * 13, arrows))
    assert not seen.arrows and seen.notes.startswith("The156arrowsaretoomany")


@pytest.mark.parametrize("k", [2, 4, 12, 13])
def test_a_new_figure_has_the_stated_size(k):
    graph = cp.Graph.holm([1 / k] * k)
    ax = graph.plot()
    plt.close(ax.figure)
    assert tuple(ax.figure.get_size_inches()) == graph._figure_size()
    assert any(isinstance(patch, Circle) for patch in ax.patches) == (k <= 12)


def test_a_gate_on_a_circle_is_dashed():
    ax = without_roles(default([""], 2, 1)).plot(Figure().subplots())
    assert [text.get_text() for text in ax.texts].count("ε") == 2
    assert [patch.get_linestyle() for patch in ax.patches].count("--") == 2
