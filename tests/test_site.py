"""Build the site, and open every page in headless Chromium."""

import re
import shutil
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from helpers import ROOT

from tools.notebooks import NOTEBOOKS
from tools.site import SITE

CHROMIUM = shutil.which("chromium")
# Debian's libjs-katex, so no network is needed.
KATEX = Path("/usr/share/javascript/katex")
PAGES = [
    re.sub(
        r"/\d\d_", "/", path.relative_to(ROOT / "nbs").with_suffix(".html").as_posix()
    )
    for path in NOTEBOOKS
]

pytestmark = pytest.mark.skipif(
    not (CHROMIUM and KATEX.exists()),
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
        overflow: Math.max(...all("html, body, main").map(e => e.scrollWidth - e.clientWidth)),
    };
}"""


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *_):
        pass


@pytest.fixture(scope="module")
def address():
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
        if url.startswith(address):
            route.continue_()
        elif "katex" in url:
            route.fulfill(
                path=KATEX / url.split("/dist/")[1].replace(".min", ""),
                headers={"Access-Control-Allow-Origin": "*"},
            )
        else:
            route.abort()

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM)
        phone = browser.new_page(viewport={"width": 360, "height": 740})
        phone.route("**/*", stay_local)
        yield phone
        browser.close()


def is_broken(link, address):
    if not link.startswith(address):
        return False
    parts = urlsplit(link)
    target = SITE / (parts.path.lstrip("/") or "index.html")
    if not target.is_file():
        return True
    return bool(
        parts.fragment
    ) and f'id="{unquote(parts.fragment)}"' not in target.read_text("utf-8")


def faults(page, address):
    seen = page.evaluate(SURVEY)
    found = {
        "raw TeX": re.findall(r"\\[a-zA-Z(\[]+|\$|[_^]\{", seen["prose"]),
        "maths error": seen["mathsErrors"],
        "leaked directive": re.findall(r"#\||:::|\{[.#]\w", seen["prose"])
        + re.findall(r"(?m)^# ?\|.*", seen["code"]),
        "broken link": [link for link in seen["links"] if is_broken(link, address)],
        "broken image": [alt for alt, width in seen["images"] if not width],
        "no alt text": sum(not alt.strip() for alt, _ in seen["images"]),
        "sideways scrolling": max(seen["overflow"], 0),
    }
    return {fault: evidence for fault, evidence in found.items() if evidence}


@pytest.mark.parametrize("name", PAGES)
def test_page(page, address, name):
    assert page.goto(address + name).ok
    page.evaluate(
        "document.querySelectorAll('main details').forEach(e => e.open = true)"
    )
    page.evaluate(
        "document.querySelectorAll('main .collapse').forEach(e => e.classList.add('show'))"
    )
    assert faults(page, address) == {}


def test_every_page_is_in_the_sidebar(page, address):
    page.goto(address)
    assert {address + name for name in PAGES if name != "index.html"} <= set(
        page.evaluate(SURVEY)["links"]
    )


def test_solutions_are_folded(page, address):
    page.goto(address + "method/graph.html")
    answer = page.get_by_text("Alpha reaches H3 only through H2")
    assert not answer.is_visible()
    page.locator(".callout-header").first.click()
    answer.wait_for(state="visible")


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
