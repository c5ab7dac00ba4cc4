"""Sample size and alpha split for clinical trials with several primary endpoints.

The names in `__all__` are the public interface. Other names in the modules may change.
"""

from coprimary.comparison import compare_rules
from coprimary.detectable import detectable_effects
from coprimary.endpoints import Binary, Continuous, Count, LogNormal, TimeToEvent
from coprimary.endpoints.subgroup import Subgroup
from coprimary.figures import (
    outcome_curves,
    plot_outcome_curves,
    plot_sample_size_curves,
    sample_size_curves,
)
from coprimary.files import read_correlation, read_endpoints
from coprimary.foundations.about import installed_version as _installed_version
from coprimary.graph import Graph, GraphTest
from coprimary.interim.futility import Futility
from coprimary.interim_testing import InterimTest, interim_test
from coprimary.joint import all_must_win, conjunctive, disjunctive
from coprimary.layouts import Crossover, Parallel
from coprimary.looks import Looks
from coprimary.marginal import Split, equal_alpha, equal_power
from coprimary.operating import Outcomes, outcomes
from coprimary.planning.calendar import At, Calendar
from coprimary.plots import plot_power, plot_sensitivity
from coprimary.plots_of_looks import plot_bounds, plot_calendar
from coprimary.protocol import protocol_paragraph
from coprimary.report import write_report
from coprimary.result import Design
from coprimary.result.stopping import Stopping
from coprimary.scenarios import what_if
from coprimary.scenarios.plot import plot_what_if
from coprimary.scenarios.priors import assurance
from coprimary.sensitivity import correlation_sensitivity, effect_sensitivity
from coprimary.simulation import Simulation, simulate
from coprimary.tables import lookup_table
from coprimary.trial import design, load_design

__version__ = _installed_version()

__all__ = [
    "At",
    "Binary",
    "Calendar",
    "Continuous",
    "Count",
    "Crossover",
    "Design",
    "Futility",
    "Graph",
    "GraphTest",
    "InterimTest",
    "LogNormal",
    "Looks",
    "Outcomes",
    "Parallel",
    "Simulation",
    "Split",
    "Stopping",
    "Subgroup",
    "TimeToEvent",
    "all_must_win",
    "assurance",
    "compare_rules",
    "conjunctive",
    "correlation_sensitivity",
    "design",
    "detectable_effects",
    "disjunctive",
    "effect_sensitivity",
    "equal_alpha",
    "equal_power",
    "interim_test",
    "load_design",
    "lookup_table",
    "outcome_curves",
    "outcomes",
    "plot_bounds",
    "plot_calendar",
    "plot_outcome_curves",
    "plot_power",
    "plot_sample_size_curves",
    "plot_sensitivity",
    "plot_what_if",
    "protocol_paragraph",
    "read_correlation",
    "read_endpoints",
    "sample_size_curves",
    "simulate",
    "what_if",
    "write_report",
]
