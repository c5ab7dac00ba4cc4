"""Compare a notebook's stored outputs with a fresh run's, forgiving only what the machine decides."""

import re
from decimal import Decimal
from itertools import zip_longest

NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"
VERSION = re.compile(r"""(?i)\b(numpy|scipy|pandas|python)['": ]+\d+\.\d+[\w.]*""")
# Sobol points are laid along eigenvectors, and where eigenvalues are equal the processor chooses
# those. So in these cells two right answers may differ by twice the package's tolerance.
SAMPLED = {
    "6a17b22f": 1e-3,  # the chapter on interim looks
    "2a3fc668": 1e-3,  # and its powers with futility bounds
    "5307337e": 1e-3,  # the source of the chances with looks
    "1b3ba470": 1e-3,  # the validation page's summary
    "0101b88e": 1e-3,  # and its full tables
    "7f84b058": 1e-5,  # the bioequivalence case, which prints an error of about this size
}


def shown(cell):
    """Return each form of each output. Warnings and the pixels of a figure vary by machine."""
    forms = []
    for output in cell.get("outputs", []):
        if output.get("name") != "stderr":
            data = output.get("data") or {"stream": output.text}
            forms += [
                (form, "" if form == "image/png" else VERSION.sub(r"\1", str(text)))
                for form, text in sorted(data.items())
            ]
    return forms


def is_noise(old, new, sampling_error):
    """Return whether two words are the same number but for the machine's arithmetic."""
    if not (re.fullmatch(NUMBER, old) and re.fullmatch(NUMBER, new)):
        return False
    old, new = Decimal(old), Decimal(new)
    _, digits, place = min(old.as_tuple(), new.as_tuple(), key=lambda t: t.exponent)
    if place >= 0:  # a size or a count
        return old == new
    # A long number may round the other way. In a short one, the last digit is the result.
    last_digit = 1.01 * 10.0**place if len(digits) >= 4 else 0
    rounding = 1e-11 + 1e-9 * abs(float(old))
    return abs(old - new) <= max(last_digit, rounding, sampling_error)


def differences(stored, fresh):
    """Return the first difference in each output, as the stored and the fresh words up to it."""
    found = []
    for cells in zip(stored.cells, fresh.cells, strict=True):
        sampling_error = SAMPLED.get(cells[0].id, 0)
        for old, new in zip_longest(*map(shown, cells), fillvalue=("nothing", "")):
            # Docstrings and paragraphs must be current to the letter.
            if old[0] != new[0] or (old[0] == "text/markdown" and old != new):
                found.append((old, new))
                continue
            # Padding is left out, as it follows the widths of the numbers.
            words = [
                re.findall(rf"{NUMBER}|[^\W\d]+|\S", text) for _, text in (old, new)
            ]
            for i, (a, b) in enumerate(zip_longest(*words, fillvalue="")):
                if a != b and not is_noise(a, b, sampling_error):
                    found.append([" ".join(w[max(i - 20, 0) : i + 1]) for w in words])
                    break
    return found
