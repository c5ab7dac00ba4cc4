"""Open every page of the site in headless Chromium, on a phone and on a laptop.

The site is built first, unless BUILT_SITE names a folder that already holds it.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import threading
from functools import cache, partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from helpers import ROOT
from nbdev.config import nbpath2html

import tools.site
from tools.notebooks import NOTEBOOKS
from tools.prerender import chapters

BUILT_SITE = os.environ.get("BUILT_SITE")
SITE = Path(BUILT_SITE or tools.site.SITE).resolve()
CHROMIUM = shutil.which("chromium") or shutil.which("google-chrome")
# Debian's libjs-katex, so no network is needed.
KATEX = Path("/usr/share/javascript/katex")
PAGES = [nbpath2html(path.relative_to(ROOT / "nbs")).as_posix() for path in NOTEBOOKS]
PHONE = {"width": 360, "height": 740}
LAPTOP = {"width": 1280, "height": 800}

# A site that is about to be published must not pass by being skipped.
pytestmark = pytest.mark.skipif(
    not (BUILT_SITE or (CHROMIUM and KATEX.exists())),
    reason="needs Chromium and KaTeX (on Debian: chromium libjs-katex fonts-katex)",
)

SURVEY = """() => {
    const main = document.querySelector("main").cloneNode(true);
    const all = (selector, root = document) => [...root.querySelectorAll(selector)];
    const code = all("pre", main).map(e => e.textContent).join("\\n");
    all("pre, code, .katex, script, style", main).forEach(e => e.remove());
    return {
        prose: main.textContent,
        code,
        mathsErrors: all(".katex-error, .katex [style*='color']").length,
        images: all("img").map(e => [e.alt, e.naturalWidth]),
        links: all("a[href]").map(e => e.href),
        folds: all("main summary").map(e => e.textContent.trim()),
        highlighted: all(".navbar a.active, #quarto-sidebar a.active").map(e => e.href),
    };
}"""
OVERFLOW = """() => Math.max(
    0, ...[...document.querySelectorAll("html, body, main")].map(e => e.scrollWidth - e.clientWidth)
)"""
# Either the block or a box around it may be the one that scrolls.
CLIPPED = """() => [...document.querySelectorAll("main pre")]
    .filter(pre => [pre, pre.parentElement].some(e => e.scrollWidth > e.clientWidth + 1))
    .map(pre => pre.textContent.slice(0, 60))"""
# The page puts up its signs a frame or two after its size changes.
UNSIGNED = """async () => {
    await document.fonts.ready;
    for (let frame = 0; frame < 3; frame++) await new Promise(requestAnimationFrame);
    const isSigned = e => e.previousElementSibling?.matches(".scroll-sign")
        && e.previousElementSibling.offsetHeight > 0 && getComputedStyle(e).maskImage != "none";
    return [...document.querySelectorAll("main *")]
        .filter(e => e.scrollWidth > e.clientWidth + 2 && /auto|scroll/.test(getComputedStyle(e).overflowX))
        .filter(e => !isSigned(e))
        .map(e => e.textContent.slice(0, 60));
}"""
# The size of each block's type, and the lines that it takes to show 88 columns.
CODE_SIZES = """() => [...document.querySelectorAll("main pre > code")].map(code => {
    const style = getComputedStyle(code);
    code.textContent = "x".repeat(88);
    const height = code.getBoundingClientRect().height;
    code.textContent = "x";
    return [parseFloat(style.fontSize), Math.round(height / code.getBoundingClientRect().height)];
})"""
# Stands in for RequireJS, which Quarto loads and which can keep KaTeX from running.
REQUIREJS = """new MutationObserver((_, observer) => {
    if (!document.querySelector("script[src$='require.min.js']")) return;
    window.define = Object.assign(() => {}, {amd: {}});
    observer.disconnect();
}).observe(document, {childList: true, subtree: true})"""


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def address():
    if not BUILT_SITE:
        subprocess.run([sys.executable, "-m", "tools.site"], cwd=ROOT, check=True)
    with ThreadingHTTPServer(
        ("127.0.0.1", 0), partial(QuietHandler, directory=SITE)
    ) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


@pytest.fixture(scope="module")
def page(address):
    from playwright.sync_api import sync_playwright

    def stay_local(route):
        url = route.request.url
        if re.search(r"/katex@\d", url):  # Only a pinned version is served.
            route.fulfill(
                path=KATEX / url.split("/dist/")[1].replace(".min", ""),
                headers={"Access-Control-Allow-Origin": "*"},
            )
        else:
            route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        tab = browser.new_page(viewport=LAPTOP)
        tab.route(re.compile(f"^(?!{re.escape(address)})"), stay_local)
        tab.add_init_script(REQUIREJS)
        yield tab
        browser.close()


@cache
def anchors(path):
    return set(re.findall(r'id="([^"]*)"', path.read_text("utf-8")))


def is_broken(link, address):
    if not link.startswith(address):
        return False
    parts = urlsplit(link)
    target = SITE / (unquote(parts.path).lstrip("/") or "index.html")
    if not target.is_file():
        return True
    return bool(parts.fragment) and unquote(parts.fragment) not in anchors(target)


def faults(page, address):
    page.evaluate(
        "document.querySelectorAll('main details').forEach(e => e.open = true)"
    )
    seen = page.evaluate(SURVEY)
    clipped, overflow = page.evaluate(CLIPPED), page.evaluate(OVERFLOW)
    unsigned = page.evaluate(UNSIGNED)
    page.set_viewport_size(PHONE)
    overflow = max(overflow, page.evaluate(OVERFLOW))
    unsigned += page.evaluate(UNSIGNED)
    page.set_viewport_size(LAPTOP)
    here = page.url.removesuffix("index.html")
    found = {
        "raw TeX": re.findall(r"\\[a-zA-Z(\[]+|\$|[_^]\{", seen["prose"]),
        "maths error": seen["mathsErrors"],
        "leaked directive": re.findall(r"#\||:::|\{[.#]\w", seen["prose"])
        + re.findall(r"(?m)^# ?\|.*", seen["code"]),
        "broken link": [link for link in seen["links"] if is_broken(link, address)],
        "broken image": [alt for alt, width in seen["images"] if not width],
        "no alt text": sum(not alt.strip() for alt, _ in seen["images"]),
        # KaTeX lets a subscript at the end of a line overhang by up to 2 pixels.
        "sideways scrolling": overflow if overflow > 2 else 0,
        "clipped code": clipped,
        "no sign of scrolling": unsigned,
        "unnamed fold": [name for name in seen["folds"] if name in ("", "Code")],
        "wrong highlight": [
            link
            for link in seen["highlighted"]
            if link.removesuffix("index.html") != here
        ],
    }
    return {fault: evidence for fault, evidence in found.items() if evidence}


@pytest.mark.parametrize("name", PAGES)
def test_page(page, address, name):
    assert page.goto(address + name).ok
    assert faults(page, address) == {}


def test_the_sidebar_has_every_page_in_order(page, address):
    page.goto(address)
    links = page.locator("#quarto-sidebar a.sidebar-link[href]").evaluate_all(
        "links => links.map(e => e.pathname.slice(1) || 'index.html')"
    )
    assert sorted(links) == sorted(PAGES)
    for folder in "guide/", "method/":
        assert [link for link in links if link.startswith(folder)] == [
            name for name in PAGES if name.startswith(folder)
        ]


def test_the_maintainers_section_is_closed_until_it_is_wanted(page, address):
    sidebar = page.locator("#quarto-sidebar")
    foundations = sidebar.get_by_text("Foundations", exact=True)
    page.goto(address)
    assert sidebar.locator("a[href*='guide/']").first.is_visible()
    assert not foundations.is_visible()
    sidebar.get_by_role("button", name="For maintainers").press("Enter")
    foundations.wait_for(state="visible")
    page.goto(address + next(name for name in PAGES if name.startswith("source/")))
    assert sidebar.locator("a.active").is_visible()


@pytest.mark.parametrize(
    ("words", "pages"),
    [
        ("group sequential", ["guide/interim_analyses", "method/interim"]),
        ("alpha spending", ["guide/interim_analyses", "method/interim"]),
        ("multiplicity", ["index", "guide/choosing", "method/graph"]),
        ("gatekeeping", ["guide/secondary_endpoints"]),
        ("hierarchical", ["guide/secondary_endpoints"]),
        ("dual primary", ["guide/choosing"]),
        ("unequal allocation", ["guide/doses_and_subgroups", "guide/size"]),
        ("cluster", ["reference/limits"]),
        ("dropout", ["guide/size"]),
    ],
)
def test_the_search_knows_the_fields_words_and_no_maintainers_page(
    address, words, pages
):
    entries = json.loads((SITE / "search.json").read_text("utf-8"))
    found = {
        entry["href"].split(".html")[0]
        for entry in entries
        if words in f"{entry['section']} {entry['text']}".casefold()
    }
    assert set(pages) <= found and not any(name.startswith("source/") for name in found)


def test_a_printed_table_scrolls_on_a_phone(page, address):
    page.goto(address + "guide/use_command.html")
    output = page.locator(".cell-output-stdout pre").first
    page.set_viewport_size(PHONE)
    widths = output.evaluate("pre => [pre.clientWidth, pre.scrollWidth]")
    lines = output.locator("code").evaluate(
        "e => e.offsetHeight / parseFloat(getComputedStyle(e).lineHeight) - e.innerText.trim().split('\\n').length"
    )
    page.set_viewport_size(LAPTOP)
    assert widths[1] > widths[0] and round(lines) == 0


@pytest.mark.parametrize("name", ["method/graph.html", "guide/use_command.html"])
def test_code_is_large_enough_and_88_columns_fit(page, address, name):
    page.goto(address + name)
    page.evaluate(
        "document.querySelectorAll('main details').forEach(e => e.open = true)"
    )
    # A scroll bar may take this much of the window.
    page.set_viewport_size(LAPTOP | {"width": LAPTOP["width"] - 17})
    on_laptop = page.evaluate(CODE_SIZES)
    page.set_viewport_size(PHONE)
    on_phone = page.evaluate(CODE_SIZES)
    page.set_viewport_size(LAPTOP)
    assert on_laptop and all(size >= 14 and lines == 1 for size, lines in on_laptop)
    assert all(size >= 13 for size, _ in on_phone)


def test_a_wide_equation_says_that_it_scrolls_only_while_it_does(page, address):
    page.goto(address + "method/graph.html")
    page.evaluate(
        r"""() => {
        document.querySelector("main").innerHTML = "<p><span class='math display'></span></p>";
        const tex = "a + ".repeat(12) + "a \\tag{2}";
        katex.render(tex, document.querySelector(".math"), {displayMode: true});
    }"""
    )
    sign = page.locator(".scroll-sign")
    page.set_viewport_size(PHONE)
    sign.wait_for(state="visible")
    assert "Scroll" in sign.evaluate("e => getComputedStyle(e, '::after').content")
    page.locator(".more-right").evaluate("e => e.scrollLeft = e.scrollWidth")
    page.locator(".more-left:not(.more-right)").wait_for()
    page.set_viewport_size(LAPTOP)
    sign.wait_for(state="detached")


@pytest.mark.parametrize("path", chapters(), ids=lambda path: path.stem)
def test_a_chapter_can_be_downloaded(page, address, path):
    page.goto(f"{address}method/{nbpath2html(path).name}")
    for words, has_solutions in ("student’s copy", False), ("with solutions", True):
        with page.expect_download() as started:
            page.get_by_role("link", name=words).click()
        assert started.value.suggested_filename.endswith(".ipynb")
        cells = json.loads(started.value.path().read_text("utf-8"))["cells"]
        tags = [tag for cell in cells for tag in cell["metadata"].get("tags", [])]
        assert ("solution" in tags) == has_solutions


def test_a_solution_opens_from_the_keyboard(page, address):
    page.goto(address + "method/graph.html")
    solution = page.locator("details.solution").first
    answer = solution.locator("p, pre").first
    assert not answer.is_visible()
    # Away and back, to show that the Tab key stops here.
    solution.locator("summary").first.focus()
    for key in "Shift+Tab", "Tab", "Enter":
        page.keyboard.press(key)
    assert answer.is_visible()


@pytest.mark.parametrize(
    ("fault", "markup"),
    [
        ("raw TeX", r"<p>$\alpha$</p>"),
        ("maths error", "<span id='bad'></span>"),
        ("leaked directive", "<p>::: {.callout}</p>"),
        ("broken link", "<a href='graph.html#nowhere'>link</a>"),
        ("broken image", "<img alt='x' src='missing.png'>"),
        ("no alt text", "<img src='missing.png'>"),
        ("sideways scrolling", "<div style='width: 900px'>wide</div>"),
        ("clipped code", "<pre><div style='width: 900px'>wide</div></pre>"),
        (
            "no sign of scrolling",
            "<p style='overflow: auto'><img width=900 style='max-width: none'></p>",
        ),
        ("unnamed fold", "<details><summary>Code</summary></details>"),
        ("wrong highlight", "<p class='navbar'><a class='active' href='../'>x</a></p>"),
    ],
)
def test_each_fault_would_be_caught(page, address, fault, markup):
    page.goto(address + "method/graph.html")
    page.evaluate(
        "html => document.querySelector('main').insertAdjacentHTML('beforeend', html)",
        markup,
    )
    if fault == "maths error":
        page.evaluate(r"katex.render('\\nonsense', bad, {throwOnError: false})")
    assert fault in faults(page, address)
