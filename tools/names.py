"""Write the reference pages on the public names, from their docstrings."""

import doctest
import inspect
import re
import textwrap

from IPython.display import Markdown

import coprimary as cp

# Each page of nbs/reference/names: its title, its names, and the page that shows them in use.
PAGES = {
    "01_designing": (
        "Designing a trial",
        "design load_design Parallel Crossover",
        "[Size a trial](../../guide/03_size.ipynb)",
    ),
    "02_the_design": (
        "The design and its methods",
        "Design",
        "[Size a trial](../../guide/03_size.ipynb)",
    ),
    "03_endpoint_types": (
        "Endpoints and subgroups",
        "Continuous LogNormal Binary TimeToEvent Count Subgroup",
        "[Describe the endpoints](../../guide/02_describe.ipynb)",
    ),
    "04_looks_and_calendars": (
        "Looks, calendars and futility",
        "Looks Calendar At Futility Stopping plot_bounds plot_calendar interim_test InterimTest",
        "[Plan interim analyses](../../guide/07_interim_analyses.ipynb)",
    ),
    "05_reading_and_reporting": (
        "Reading and reporting",
        "read_endpoints read_correlation protocol_paragraph write_report",
        "[Start from a spreadsheet](../../guide/08_spreadsheet.ipynb)",
    ),
    "06_checking": (
        "Checking a design",
        "compare_rules what_if plot_what_if assurance detectable_effects effect_sensitivity correlation_sensitivity simulate Simulation plot_power plot_sensitivity",
        "[Check a design](../../guide/09_check.ipynb)",
    ),
    "07_graphs": (
        "Graphs and their outcomes",
        "Graph GraphTest outcomes Outcomes",
        "[The graph procedure](../../method/01_graph.ipynb)",
    ),
    "08_the_paper": (
        "The paper's functions",
        "equal_power equal_alpha conjunctive disjunctive all_must_win Split lookup_table sample_size_curves plot_sample_size_curves outcome_curves plot_outcome_curves",
        "[Equal power](../../method/02_marginal.ipynb)",
    ),
}
ELSEWHERE = {
    "Subgroup": "[Several doses, and subgroups](../../guide/05_doses_and_subgroups.ipynb)",
    "protocol_paragraph write_report": "[Write the protocol](../../guide/10_write_protocol.ipynb)",
    "sample_size_curves plot_sample_size_curves outcome_curves plot_outcome_curves": "[The paper's figures](../../method/06_figures.ipynb)",
    "Design.test GraphTest interim_test InterimTest": "[Test the trial](../../guide/11_test_trial.ipynb)",
    "Design.save load_design": "[Write the protocol](../../guide/10_write_protocol.ipynb#save-the-design)",
    "Design.boundaries Design.outcomes Design.analyses Design.stopping": "[Plan interim analyses](../../guide/07_interim_analyses.ipynb)",
    "compare_rules": "[Which rule do I need?](../../guide/01_choosing.ipynb)",
    "detectable_effects": "[Size a trial](../../guide/03_size.ipynb#what-could-it-detect)",
    "correlation_sensitivity": "[Correlations and their signs](../../guide/04_correlations.ipynb)",
    "outcomes Outcomes": "[Operating characteristics](../../method/04_operating.ipynb)",
    "conjunctive disjunctive all_must_win": "[Joint power](../../method/03_joint.ipynb)",
    "lookup_table": "[Tables](../../method/05_tables.ipynb)",
}
RESULTS = [
    "Design",
    "Split",
    "GraphTest",
    "InterimTest",
    "Outcomes",
    "Simulation",
    "Stopping",
]
PAGE_OF = {
    name: page for page, (_, names, _) in PAGES.items() for name in names.split()
}
assert sorted(PAGE_OF) == sorted(cp.__all__)


def link(name, folder=""):
    return f"[`{name}`]({folder}{PAGE_OF[name.split('.')[0]]}.ipynb#ref-{name})"


def methods(thing):
    """Return a class's public methods, but for `to_frame`, which every result has."""
    names = list(vars(thing)) if inspect.isclass(thing) else []
    names += ["plot"] * (thing in (cp.GraphTest, cp.InterimTest))  # they share it
    public = [name for name in names if not name.startswith("_") and name != "to_frame"]
    members = {name: getattr(thing, name) for name in public}
    return {
        name: m
        for name, m in members.items()
        if inspect.isfunction(m) or inspect.ismethod(m)
    }


def cross_linked(text, own):
    known = [
        *cp.__all__,
        *(f"{name}.{m}" for name in cp.__all__ for m in methods(getattr(cp, name))),
    ]
    return re.sub(
        r"`([\w.]+)`",
        lambda m: link(m[1]) if m[1] in known and m[1] != own else m[0],
        text,
    )


def as_script(examples):
    """Return a docstring's examples ready to paste: no prompts, and each result as a comment."""
    parts = [
        textwrap.indent(part, "# ")
        if isinstance(part, str)
        else part.source + textwrap.indent(part.want, "# ")
        for part in doctest.DocTestParser().parse(examples)
    ]
    return "".join(parts).replace("# <BLANKLINE>", "#").strip()


def section_text(title, body):
    if title == "Examples":
        return f"```python\n{as_script(body)}\n```"
    items = []
    for head, details in re.findall(r"^(\S.*)((?:\n .*)*)", body, flags=re.M):
        names, _, kind = head.partition(" : ")
        label = (
            names
            if title == "Returns"
            else ", ".join(f"`{name}`" for name in names.split(", "))
        )
        label += f" ({kind})" * bool(kind)
        items.append("- " + ": ".join(filter(None, [label, " ".join(details.split())])))
    # Quoted values go in code, where the renderer will not curl their quotes.
    return f"**{title}**\n\n" + re.sub(
        r'"[\w-]+"(?![\]`:])', r"`\g<0>`", "\n".join(items)
    )


def signature(name, thing):
    parameters = inspect.signature(thing).parameters.values()
    plain = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    plain.sort(key=lambda p: (p.kind, p.default is not p.empty))
    # It is not set as a block of code, since it could not be run.
    return f'<div class="signature">\n\n`{name}{inspect.Signature(plain)}`\n\n</div>'


def entry(name, thing, page, level=2):
    summary, *sections = re.split(r"\n\n(\w+)\n-+\n", inspect.getdoc(thing))
    parts = [f'<span id="ref-{name}"></span>', f"{'#' * level} {name}"]
    parts += [] if name in RESULTS else [signature(name, thing)]
    parts.append(cross_linked(summary, name))
    for title, body in zip(sections[::2], sections[1::2]):
        text = section_text(title, body)
        if title == "Returns" and body.strip() in RESULTS:
            text = f"**Returns** the result `{body.strip()}`."
        parts.append(text if title == "Examples" else cross_linked(text, name))
    own_page = [other for names, other in ELSEWHERE.items() if name in names.split()]
    if level == 2 or own_page:
        parts.append(f"In use: {(own_page or [page])[0]}.")
    parts += [
        entry(f"{name}.{method}", member, page, 3)
        for method, member in methods(thing).items()
    ]
    return "\n\n".join(parts)


def page(file):
    """Return the entries of one page."""
    _, names, in_use = PAGES[file]
    return Markdown(
        "\n\n".join(entry(name, getattr(cp, name), in_use) for name in names.split())
    )


def index():
    """Return every name with the first sentence of its docstring, page by page."""
    lines = []
    for title, names, _ in PAGES.values():
        lines += ["", f"## {title}", "", "| Name | What it is for |", "|---|------|"]
        listed = {name: getattr(cp, name) for name in names.split()}
        if "Design" in listed:
            listed |= {
                f"Design.{name}": method for name, method in methods(cp.Design).items()
            }
        for name, thing in listed.items():
            summary = " ".join(inspect.getdoc(thing).split("\n\n")[0].split())
            # The anchor lets a link to any name lead here, whichever page holds it.
            lines.append(
                f'| <span id="ref-{name}"></span>{link(name, "names/")} | {summary} |'
            )
    return Markdown("\n".join(lines))
