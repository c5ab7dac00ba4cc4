"""The Word report says what the HTML says, and is built from Word's own parts."""

import datetime
import io
import re
import shutil
import subprocess
import zipfile
from collections import Counter
from html.parser import HTMLParser

import docx
import pytest
from docx.table import Table
from helpers import ROOT, mixed_endpoints, z_endpoints
from PIL import Image

import coprimary as cp
from coprimary.report.as_html import html_page
from coprimary.report.as_word import word_document
from coprimary.report.blocks import Report, Text, numbered
from coprimary.report.blocks import Table as TableBlock

NAMES = ["<b>A&E</b>", "$5 to $10", "{ SEQ x } Qualité"]


def on_a_calendar():
    endpoints = [
        cp.TimeToEvent("PFS", hazard_ratio=0.7, median_control=8),
        cp.TimeToEvent("OS", hazard_ratio=0.72, median_control=16),
    ]
    calendar = cp.Calendar(30, [cp.At.fraction("OS", 0.6), cp.At.follow_up(18)])
    futile = cp.Looks(at=[1, 2], futility=cp.Futility(effect=[1.1]))
    return cp.design(endpoints, calendar=calendar, looks={"OS": futile})


def three_doses():
    entries = [
        cp.Continuous(name, delta=delta, sd=1.1, arm=arm, secondary=name == "weight")
        for name in ("HbA1c", "weight")
        for arm, delta in {"low": -0.4, "middle": -0.5, "high": -0.55}.items()
    ]
    return cp.design(entries, corr=0.3)


DESIGNS = {
    "fixed": lambda: cp.design(mixed_endpoints(), corr=0.2, dropout=0.1),
    "calendar": on_a_calendar,
    "doses": three_doses,
    "names": lambda: cp.design([cp.Continuous(n, delta=1, sd=3) for n in NAMES]),
}


class Page(HTMLParser):
    """Every piece of an HTML report's text, in order."""

    PIECES = ("h1", "h2", "h3", "p", "pre", "li", "caption", "figcaption", "th", "td")

    def __init__(self, text):
        super().__init__()
        self.pieces, self.is_open = [], False
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        if tag in self.PIECES:
            self.pieces.append("")
            self.is_open = True
        if tag == "img":
            self.pieces.append(dict(attributes)["alt"])

    def handle_endtag(self, tag):
        self.is_open &= tag not in self.PIECES

    def handle_data(self, data):
        if self.is_open:
            self.pieces[-1] += data


def pieces_of(document):
    for item in document.iter_inner_content():
        if isinstance(item, Table):
            yield from (cell.text for row in item.rows for cell in row.cells)
        else:
            yield item.text or item._p.xpath(".//wp:docPr/@descr")[0]


@pytest.fixture(scope="module", params=DESIGNS)
def both(request, tmp_path_factory):
    folder, trial = tmp_path_factory.mktemp("report"), DESIGNS[request.param]()
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("SOURCE_DATE_EPOCH", "1700000000")
        for name in "r.html", "r.DOCX":
            cp.write_report(trial, folder / name, title="A <new> & better trial")
    return docx.Document(folder / "r.DOCX"), (folder / "r.html").read_text("utf-8")


def test_the_two_forms_have_the_same_words_in_the_same_order(both):
    document, page = both
    pieces = list(pieces_of(document))
    assert pieces == Page(page).pieces and len(pieces) > 100
    assert pieces[0] == "A <new> & better trial" and "2023-11-14" in pieces[1]
    headings = [p.text for p in document.paragraphs if p.style.name == "Heading 1"]
    assert headings == re.findall("<h2>(.*?)</h2>", page)


def test_captions_are_numbered_by_fields(both):
    document, _ = both
    captions = [p for p in document.paragraphs if p.style.name == "Caption"]
    for label, items in ("Table", document.tables), ("Figure", document.inline_shapes):
        own = [p for p in captions if p.text.startswith(label)]
        assert [int(re.search(r"\d+", p.text)[0]) for p in own] == list(
            range(1, len(items) + 1)
        )
        fields = [p._p.xpath(".//w:instrText/text()") for p in own]
        assert fields == [[rf" SEQ {label} \* ARABIC "]] * len(items)
    assert len(document.element.xpath("//w:instrText")) == len(captions)


def test_tables_fit_the_page_and_repeat_their_headers(both):
    document, _ = both
    page = document.sections[0]
    room = page.page_width - page.left_margin - page.right_margin
    for table in document.tables:
        repeats = [bool(row._tr.xpath("w:trPr/w:tblHeader")) for row in table.rows]
        assert repeats[0] and not any(repeats[1:])
        assert table._tbl.getprevious().xpath("w:pPr/w:keepNext")
        assert table.cell(0, 0).paragraphs[0].paragraph_format.keep_with_next
        assert table.style.element.xpath("w:tblPr/w:tblBorders")
        assert sum(c.width for c in table.columns) == pytest.approx(room, rel=0.002)


def test_figures_are_large_and_sharp(both):
    document, _ = both
    for shape in document.inline_shapes:
        link = shape._inline.xpath(".//a:blip/@r:embed")[0]
        pixels = Image.open(io.BytesIO(document.part.related_parts[link].blob)).width
        assert 3 < shape.width.inches <= 6.5 and pixels / shape.width.inches >= 299


def test_the_same_day_gives_the_same_bytes(tmp_path, monkeypatch):
    monkeypatch.setenv("SOURCE_DATE_EPOCH", "1700000000")
    for name in "a.docx", "b.docx":
        cp.write_report(cp.design(z_endpoints([0.3])), tmp_path / name)
    assert (tmp_path / "a.docx").read_bytes() == (tmp_path / "b.docx").read_bytes()
    assert (
        len(
            {part.date_time for part in zipfile.ZipFile(tmp_path / "a.docx").infolist()}
        )
        == 1
    )


def test_a_source_with_a_control_character(tmp_path):
    cp.write_report(
        cp.design(z_endpoints([0.3])), tmp_path / "r.docx", source="a\x07.csv"
    )
    assert "from a\ufffd.csv" in docx.Document(tmp_path / "r.docx").paragraphs[1].text


def test_a_letter_that_no_font_has_draws_a_warning(tmp_path):
    unassigned = "\U000e0fff"
    trial = cp.design(
        [cp.Continuous(name, delta=1, sd=3) for name in ("a", f"b{unassigned}")]
    )
    with pytest.warns(UserWarning, match="no installed font has the letters"):
        cp.write_report(trial, tmp_path / "r.docx")
    assert unassigned in docx.Document(tmp_path / "r.docx").tables[0].cell(2, 0).text


@pytest.mark.parametrize("form", ["docx", "html"])
def test_the_command_files_its_account_and_the_date(
    command, tmp_path, monkeypatch, form
):
    monkeypatch.delenv("SOURCE_DATE_EPOCH", raising=False)
    table, report = tmp_path / "trial.csv", tmp_path / f"r.{form}"
    table.write_text(
        "Draft\nname,hazard_ratio,median_control,accrual,follow_up\nOS,0.7,12 months,2 years,6 months\n"
    )
    days = {datetime.date.today()}
    assert command("design", table, "--report", report)[0] == 0
    days.add(datetime.date.today())
    if form == "docx":
        text = "\n".join(pieces_of(docx.Document(report)))
    else:
        text = "\n".join(Page(report.read_text("utf-8")).pieces)
    assert "Converted years to months." in text and str(tmp_path) not in text
    assert "trial.csv, row 1: 'Draft' was not used." in text
    assert any(f"Written on {day}" in text for day in days)


def test_the_sample_workbook_has_units(command):
    _, out, _ = command("design", ROOT / "examples/mixed_trial.xlsx", "--paragraph")
    assert (
        "70 mL" in out and "per patient per year" in out and "unit of time" not in out
    )


PRINTERS = {
    "docx": [
        "soffice",
        "-env:UserInstallation={profile}",
        "--headless",
        "--convert-to",
        "pdf",
    ],
    "html": [
        "chromium",
        "--headless",
        "--no-sandbox",
        "--no-pdf-header-footer",
        "--print-to-pdf=r.pdf",
    ],
}


@pytest.mark.skipif(
    not (shutil.which("soffice") and shutil.which("pdftotext")),
    reason="needs soffice and pdftotext",
)
def test_no_number_breaks_across_lines_in_a_wide_font(tmp_path):
    path = tmp_path / "r.docx"
    cp.write_report(on_a_calendar(), path)
    document = docx.Document(path)
    for style in document.styles:
        if getattr(style, "font", None) and style.font.name == "Calibri":
            style.font.name = "DejaVu Sans"
    document.save(path)
    line = [
        word.format(profile=(tmp_path / "profile").as_uri())
        for word in PRINTERS["docx"]
    ]
    subprocess.run(
        [*line, path.name], cwd=tmp_path, check=True, capture_output=True, timeout=300
    )
    printed = Counter(
        subprocess.check_output(
            ["pdftotext", "-layout", "r.pdf", "-"], cwd=tmp_path, text=True
        ).split()
    )
    cells = [
        cell.text
        for table in document.tables
        for row in table.rows
        for cell in row.cells
    ]
    numbers = Counter(cell for cell in cells if re.fullmatch(r"-?[\d.]+", cell))
    assert max(map(len, numbers)) >= 8 and not numbers - printed


@pytest.mark.parametrize("form", PRINTERS)
def test_in_print_no_caption_or_header_is_stranded(tmp_path, form):
    if not (shutil.which(PRINTERS[form][0]) and shutil.which("pdftotext")):
        pytest.skip(f"needs {PRINTERS[form][0]} and pdftotext")
    blocks = []
    for rows in range(3, 40):  # so that pages end at every point of a table
        columns = {"HEADER": ["row"] * rows}
        blocks += [TableBlock("CAPTION", columns), *[Text("filler")] * (rows % 3)]
    report = Report("Title", "", numbered({"Tables": blocks}))
    if form == "docx":
        (tmp_path / "r.docx").write_bytes(
            word_document(report, datetime.date(2026, 1, 1))
        )
    else:
        (tmp_path / "r.html").write_text(html_page(report), "utf-8")
    line = [
        word.format(profile=(tmp_path / "profile").as_uri()) for word in PRINTERS[form]
    ]
    subprocess.run(
        [*line, f"r.{form}"], cwd=tmp_path, check=True, capture_output=True, timeout=300
    )
    text = subprocess.check_output(
        ["pdftotext", "-layout", "r.pdf", "-"], cwd=tmp_path, text=True
    )
    pages = [
        re.findall("CAPTION|HEADER|row|filler", page) for page in text.split("\f")[:-1]
    ]
    assert len(pages) > 15
    assert {page[-1] for page in pages} <= {"row", "filler"}
    assert "row" not in {page[0] for page in pages}
