"""Seeded fuzzing. PSFAST_FUZZ multiplies the number of cases."""

import csv
import gzip
import io
import math
import os
import random
from decimal import Decimal
from unittest import mock

import psfast as ps
from psfast.files import blocks, quantities
from psfast.files.options import Options
from psfast.files.traces import read_and_describe

SCALE = int(os.environ.get("PSFAST_FUZZ", "1"))
PIECES = [
    *"0123456789" * 3,
    *",.;\t \"'#/|-+e\n\r\0\x1a\xa0\ufeff\u3000é",
    *("234", ",000", ".500", " ms", "ms", "NA", "Total", "max", "sep=", "size", '""', "// "),
]
OPTIONS = {
    "column": [1, 2, 3, "size", ""],
    "delimiter": [",", ";", "space", "tab", "none", "/"],
    "decimal": ".,",
    "encoding": ["utf-16", "cp1252", "utf-7"],
    "skip_lines": [1, 2],
    "last_line": [1, 4],
    "totals": ["skip", "keep"],
    **dict.fromkeys(["header", "comments", "quotes", "skip_missing", "ragged"], (True, False)),
}


def outcome(data, options):
    try:
        law, note, _ = read_and_describe(io.BytesIO(data), Options(**options))
    except ValueError as error:
        return str(error)
    return law.values.tolist(), sorted(note.replace(",", " ").split())


def written_table(rng):
    """A table in a random convention, its column of sizes, and the sizes."""
    decimal, places = rng.choice(".,"), rng.choice([0, 1, 2, 3, 3, 6])
    group = rng.choice(["", "", " ", "'", "\xa0", "\u2019", ".,".strip(decimal)])
    top, unit = rng.choice([1, 3, 7]), rng.choice(["", "", "", " ms"])
    plain = [f"{10 ** rng.uniform(0, top):.{places}f}" for _ in range(rng.randint(1, 12))]
    marks = str.maketrans({",": group, ".": decimal})
    cells = [f"{float(text):,.{places}f}".translate(marks) + unit for text in plain]
    others = rng.sample(["id", "time", "path"], rng.randint(0, 3))
    column = rng.randint(0, len(others))
    paths = ["/a", "b c", "d,e", 'say "f"', "g;h", "two\nlines", "é"]
    table = [[*others[:column], "size", *others[column:]]] if rng.random() < 0.6 else []
    for count, cell in enumerate(cells):
        made = {"id": str(count), "time": f"2024-05-01 10:{count:02}", "path": rng.choice(paths)}
        row = [made[name] for name in others]
        table += [[*row[:column], cell, *row[column:]]] + [[]] * (rng.random() < 0.1)
    text = io.StringIO()
    text.write(rng.choice(["", "", "Report 2024\n\n", "# 3 hosts\n"]))
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    delimiter = rng.choice(",;\t| ")
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows(table)
    # With no other hint, 1.234 has a decimal point, and 1,234 among semicolons a decimal comma.
    is_undecidable = places == 0 and group == ("," if delimiter == ";" else ".")
    is_undecidable |= places == 0 and group == "." and not others
    options = {"decimal": decimal} if is_undecidable else {}
    if "id" in others or rng.random() < 0.3:
        options["column"] = column + 1
    return text.getvalue(), options, [float(text) for text in plain]


def test_a_table_reads_back_exactly_or_is_refused():
    rng, read = random.Random(1), 0
    for _ in range(300 * SCALE):
        text, options, values = written_table(rng)
        data = text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
        result = outcome(gzip.compress(data) if rng.random() < 0.1 else data, options)
        if not isinstance(result, str):
            assert result[0] == values, (text, options)
            read += 1
    assert read > 240 * SCALE


def test_damage_is_refused_cleanly_and_arrow_changes_nothing():
    rng = random.Random(2)
    for _ in range(200 * SCALE):
        text, options, _ = written_table(rng)
        text = text * 2 if rng.random() < 0.9 else ""
        for _ in range(rng.randint(0, 3)):
            place = rng.randint(0, len(text))
            damage = "".join(rng.choices(PIECES, k=rng.choice([1, 1, 2, 9])))
            text = text[:place] + damage + text[place + rng.randint(0, 4) :]
        options |= {k: rng.choice(v) for k, v in OPTIONS.items() if rng.random() < 0.1}
        data = text.encode(rng.choice(["utf-8", "cp1252"]), "replace")
        with (
            mock.patch.object(blocks, "_DAMAGE", "^"),
            mock.patch.object(quantities.Quantities, "_read_alike", return_value=None),
        ):
            careful = outcome(data, options)
        assert outcome(data, options) == careful, (data, options)


def test_numbers_are_rounded_correctly():
    rng = random.Random(3)
    texts = ["0.5", "1", "9007199254740993", "9007199254740992.5", "0.000000000000000001"]
    for _ in range(5000 * SCALE):
        digits = "".join(rng.choices("0123456789", k=rng.randint(1, 24)))
        place = rng.randint(1, len(digits))
        exponent = rng.choice(["", "", f"e{rng.randint(-30, 30)}"])
        texts.append(f"{digits[:place]}.{digits[place:]}".rstrip(".") + exponent)
        # Near the midpoint of two doubles.
        low = rng.uniform(1, 1000)
        texts.append(f"{Decimal(low) + Decimal(math.ulp(low)) / 2:.19g}")
    law = ps.read_trace(io.StringIO("\n".join(texts)))
    assert law.values.tolist() == [float(text) for text in texts]
