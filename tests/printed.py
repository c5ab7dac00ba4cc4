"""Read printed tables back into numbers, and say how near those must be."""

import html
import re
from collections import Counter

from pytest import approx


def chances(values, places=3, error=0):
    """Allow for the rounding, and a tenth as much again for the arithmetic."""
    return [approx(value, abs=0.55 * 10**-places + error) for value in values]


def powers(values, error=0):
    """A power is cut down to three decimals, as the text cuts its percentage, and is never 1."""
    return [approx(min(value, 0.9999) - 5e-4, abs=5.5e-4 + error) for value in values]


def four_digits(values):
    return [approx(value, rel=5.5e-4) for value in values]


def read_cell(text):
    """Return a cell's number, or its numbers in rising order, or else its text."""
    numbers = sorted(map(float, re.findall(r"(?<![\w.])-?\d+\.?\d*(?:e-\d+)?", text)))
    return numbers[0] if len(numbers) == 1 else numbers or text


def by_header(rows):
    return {top: list(map(read_cell, cells)) for top, *cells in zip(*rows, strict=True)}


def read_tables(page):
    """Return each table as its caption and its columns by header."""
    tables = []
    for table in re.findall("<table.*?</table>", page, re.S):
        caption = re.search(r"<caption><b>Table \d+\.</b> (.*?)</caption>", table, re.S)
        rows = [
            [html.unescape(cell) for cell in re.findall("<t[hd].*?>(.*?)</t[hd]>", row)]
            for row in re.findall("<tr.*?</tr>", table, re.S)
        ]
        tables.append((caption[1] if caption else "", by_header(rows)))
    return tables


def printed_table(text, corner):
    """Return the columns of the plain-text table whose first header is `corner`."""
    lines = re.search(rf"(?m)^{corner}  .*(\n.+)+", text)[0].splitlines()
    return by_header(re.split("  +", line) for line in lines)


def repeated_sentences(paragraphs):
    sentences = Counter(
        sentence
        for text in paragraphs
        for sentence in re.split(r"(?<=\.) (?=[A-Z])", text)
    )
    return [sentence for sentence, count in sentences.items() if count > 1]


def check_columns(columns, expected):
    """Any column that is not expected must be free of numbers."""
    assert {
        header: cells
        for header, cells in columns.items()
        if header in expected or not all(isinstance(cell, str) for cell in cells)
    } == expected
