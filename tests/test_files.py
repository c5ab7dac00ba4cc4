import datetime
import zipfile

import openpyxl
import pandas as pd
import pytest

import coprimary as cp

CLEAN = (
    "name,type,delta,sd,p_control,p_treatment\n"
    "Qualité,continuous,-1.5,4.25,,\n"
    "Response,binary,,,0.3,0.45\n"
)
EXPECTED = [
    cp.Continuous("Qualité", delta=-1.5, sd=4.25),
    cp.Binary("Response", p_control=0.3, p_treatment=0.45),
]
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
ROWS = [line.split(",") for line in CLEAN.splitlines()]


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "book.xlsx")
        return tmp_path / "book.xlsx"

    return save


VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "Excel's Unicode text": CLEAN.replace(",", "\t")
    .replace("\n", "\r\n")
    .encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "old Mac line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "separator hint": "sep=;\n" + EUROPEAN,
    "quoted": "\n".join(";".join(f'"{cell}" ' for cell in row) for row in ROWS),
    "quoted decimal comma": CLEAN.replace("-1.5", '"-1,5"'),
    "untidy header": CLEAN.replace(
        "name,type,delta,sd,p_control", " Name ,TYPE,Delta\xa0, SD,P control"
    ),
    "title and empty rows": "Endpoints, by name\n,,,,,\n\n"
    + CLEAN.replace("\n", "\n\n,,,,,\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "notes": CLEAN.replace("treatment\n", "treatment,Notes\n").replace(
        ",,\n", ',,,"a, b\nc"\n'
    ),
    "percentages": CLEAN.replace("0.3,0.45", "30%,45 %"),
    "typographic minus": CLEAN.replace("-", "−"),
    "not applicable": CLEAN.replace(",,\n", ",NA,–\n"),
    "default type, short row": CLEAN.replace("continuous,-1.5,4.25,,", ",-1.5,4.25"),
}


@pytest.mark.filterwarnings("ignore:.*by name' was not used")
@pytest.mark.parametrize("variant", VARIANTS)
def test_reads_as_the_clean_file(saved, variant):
    assert cp.read_endpoints(saved(VARIANTS[variant])) == EXPECTED


def test_code_pages_are_never_guessed_in_silence(saved):
    with pytest.warns(UserWarning, match="row 2, column 1.*Windows-1252.*Qualité"):
        assert cp.read_endpoints(saved(CLEAN.encode("cp1252"))) == EXPECTED
    russian = saved("name,delta,sd\nДавление,1,2".encode("cp1251"))
    with pytest.raises(ValueError, match="row 2, column 1.*encoding"):
        cp.read_endpoints(russian)
    assert cp.read_endpoints(russian, encoding="cp1251")[0].name == "Давление"


@pytest.mark.parametrize(
    ("text", "sd"),
    [
        ("name;delta;sd\na;0,5;1,250", 1.25),
        ("name,delta,sd\na,1,1.250", 1.25),
        ("name;delta;sd\na;1;1.250,5", 1250.5),
        ("name;delta;sd\na;1;1 250", 1250),
        ('name,delta,sd\na,1,"1,250.5"', 1250.5),
        ("name,delta,sd\na,5%,12%", 12),
    ],
)
def test_numbers_that_can_mean_one_thing(saved, text, sd):
    assert cp.read_endpoints(saved(text))[0].sd == sd


REFUSED = {
    "": "is empty",
    "name,delta,sd\n": "holds no endpoints",
    "a,1,2\n": "no header row",
    "delta,sd\n1,2": "column 'name'.*missing",
    "name,delta,sd,margn\na,1,2,3": "row 1, column 'margn'.*did you mean 'margin'",
    "name,delta,sd,SD\na,1,2,3": "column 'SD'.*repeated",
    "name,delta,sd\na,1,2\na,1,3": "row 3, column 'name'.*repeated",
    "Title\n\nname,delta,sd\na,1,": "row 4, column 'sd'.*missing",
    "name,delta,sd\na,one,2": "row 2, column 'delta'.*'one'",
    "name,delta,sd\na,inf,2": "row 2, column 'delta'.*finite",
    "name,delta,sd\na,1,2\nb,2,3\nTotal,3,5": "row 4.*adds up",
    "name,delta,sd\n疼痛评分,1,2".encode("gbk"): "row 2, column 1.*encoding",
    "name,delta,sd,notes\na,1,5,2": "row 2, column 'notes'.*decimal comma",
    "name\tdelta\tsd\tnotes\n1.1\t300\t1.200\t2.1": "could be a decimal or 1200",
    "name,delta,sd\na,1,-2": "row 2.*sd must be above 0",
    "name,delta,sd\na,1,5,2": "row 2, column 4.*decimal comma",
    "name,delta,sd\na,5%,12": "row 2, column 'delta'.*ambiguous",
    "name;delta;sd\na;0,5;1.250": "row 2, column 'sd'.*could be a decimal or 1250",
    'name,delta,sd\na,1,"1,250"': "row 2, column 'sd'.*could be a decimal or 1250",
    "name,delta,sd,p_event\na,1,2,0.5": "row 2, column 'p_event'.*must be empty",
    "name,type,delta,sd\na,ordinal,1,2": "row 2, column 'type'",
    'name,delta,sd,notes\na,1,2,"open\nb,1,2,\n': "row 2: a quote",
    "name,delta,sd\n" + "a,1,2\n" * 101: "at most 100",
    "x" * (2**20 + 1): "limit of 1 MB",
    b"\x89PNG\r\n\x1a\n\0\0": "not a text or xlsx",
    b"PK\x03\x04 cut short": "as an xlsx workbook",
    b"\xd0\xcf\x11\xe0": "save it as xlsx",
}


@pytest.mark.parametrize("content", REFUSED, ids=range(len(REFUSED)))
def test_is_refused(saved, content):
    with pytest.raises(ValueError, match=REFUSED[content]):
        cp.read_endpoints(saved(content))


def test_dataframes(saved):
    frame = pd.read_csv(saved(CLEAN))
    for variant in (
        frame,
        frame.set_index("name"),
        frame.set_index("name", drop=False),
        frame.convert_dtypes(),
    ):
        assert cp.read_endpoints(variant) == EXPECTED


@pytest.mark.filterwarnings("ignore:.*'Trial' was not used")
def test_workbooks(workbook):
    numeric = [
        ["Trial"],
        [],
        ROWS[0],
        ["Qualité", "Continuous", -1.5, 4.25],
        [],
        ROWS[2],
    ]
    assert (
        cp.read_endpoints(workbook(cover=[["Name", "An invented trial"]], data=numeric))
        == EXPECTED
    )
    twice = workbook(old=ROWS[:2], new=ROWS)
    assert cp.read_endpoints(twice, sheet="new") == EXPECTED
    with pytest.raises(ValueError, match="sheets.*'old', 'new'"):
        cp.read_endpoints(twice)


@pytest.mark.parametrize("cell", ["=1/2", datetime.date(2020, 5, 1), True, "#DIV/0!"])
def test_a_workbook_cell_that_is_no_number_is_not_a_default(workbook, cell):
    rows = [
        ["name", "type", "rate_control", "rate_treatment", "dispersion"],
        ["a", "count", 1, 2, cell],
    ]
    with pytest.raises(ValueError, match="row 2, column 'dispersion'"):
        cp.read_endpoints(workbook(data=rows))


def test_a_workbook_that_unpacks_too_large(tmp_path):
    with zipfile.ZipFile(tmp_path / "big.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 30_000_000)
    with pytest.raises(ValueError, match="limit of 20 MB"):
        cp.read_endpoints(tmp_path / "big.xlsx")


ABC = [cp.Continuous(name, delta=1, sd=2) for name in "abc"]


@pytest.mark.parametrize(
    "text",
    [
        ",a,b,c\na,1,0.1,0.2\nb,0.1,1,-0.3\nc,0.2,-0.3,1",
        "Correlations\nname;c;a;b\nb;−0,3;0,1;1\nc;1;0,2;−0,3\na;0,2;1;0,1",
        "a,b,c\na,1\nb,0.1,1\nc,0.2,-0.3,1",
        ",A,B,C,Notes\na,1,,,pilot\nb,0.1,1\nc,0.2,-0.3,1,a guess",
        ",a,b,c\na,,0.1,0.2\nb,,,-0.3\nc,,,",
    ],
)
def test_correlations_are_matched_by_name(saved, text):
    assert cp.read_correlation(saved(text), ABC).to_numpy().tolist() == [
        [1, 0.1, 0.2],
        [0.1, 1, -0.3],
        [0.2, -0.3, 1],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (",a,b,x\na,1,0,0\nb,0,1,0\nx,0,0,1", "columns of corr must be labelled"),
        (",a,b,c\na,1,0,0\nb,0,1,0", "rows of corr must be labelled"),
        (",a,b,c\na,1\nb,0,1\nc,,0,1", "row 2, column 'c'.*missing"),
        (",a,b,c\na,1,0.5,0\nb,0.4,1,0\nc,0,0,1", "symmetric"),
    ],
)
def test_bad_correlation_files(saved, text, message):
    with pytest.raises(ValueError, match=message):
        cp.read_correlation(saved(text), ABC)


def edited(path, edit):
    book = openpyxl.load_workbook(path)
    edit(book["data"])
    book.save(path)
    return path


def test_a_workbook_is_read_as_it_is_shown(workbook):
    rows = [
        ["name", "delta", "sd", "margin", "better"],
        ["a", 0.05, 2, 0.5, "higher"],
        ["b", 0.1, 2],
    ]

    def merge(sheet):
        sheet.merge_cells("D2:D3")
        sheet.merge_cells("E2:E3")

    assert [
        e.margin for e in cp.read_endpoints(edited(workbook(data=rows), merge))
    ] == [0.5, 0.5]
    with pytest.raises(ValueError, match="row 2, column 'delta': '5%' is ambiguous"):
        cp.read_endpoints(
            edited(
                workbook(data=rows), lambda s: setattr(s["B2"], "number_format", "0%")
            )
        )
    with pytest.raises(ValueError, match="row 3 is hidden"):
        cp.read_endpoints(
            edited(
                workbook(data=rows),
                lambda s: setattr(s.row_dimensions[3], "hidden", True),
            )
        )


def test_row_numbers_from_pandas_are_skipped(saved):
    assert cp.read_endpoints(saved(pd.read_csv(saved(CLEAN)).to_csv())) == EXPECTED


def test_a_very_wide_sheet_is_trimmed_or_refused(workbook):
    def far_right(value):
        def edit(sheet):
            for row in range(4, 54):
                sheet.cell(row, 16384, value).number_format = "0.0"

        return edited(workbook(data=ROWS), edit)

    assert cp.read_endpoints(far_right(None)) == EXPECTED
    with pytest.warns(UserWarning, match="'1' was not used"):
        assert cp.read_endpoints(far_right(1)) == EXPECTED
