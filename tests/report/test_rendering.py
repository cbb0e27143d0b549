import json
import re

import pytest

from dengue_fast import analyze

STRAINS = """
name = "<script>*two*</script> $x$ [strains](y)"
infected = ["I_a_", "J"]
[parameters]
a = 3
b = 2
[equations]
S = "1 - S - S * (a * I_a_ + b * J)"
I_a_ = "a * S * I_a_ - I_a_"
J = "b * S * J - J"
cases = "a * S * I_a_"
[initial]
S = 1
"""


def test_invasion_numbers_and_counters():
    """A resident strain brings S down to the inverse of its own number."""
    report = analyze(STRAINS)
    by_s = sorted(report.equilibria, key=lambda each: each.state["S"])
    assert [each.invasion_number for each in by_s] == pytest.approx([2 / 3, 3 / 2, 3])
    assert all(words in repr(report) for words in ("invasion number", "counts on", "Nothing depends on cases"))


def test_names_do_not_become_markup():
    markdown = analyze(STRAINS)._repr_markdown_()
    assert not re.search(r"<script|(?<!\\)[*$\[]", markdown)
    assert "I_a_" not in markdown


def test_a_table_gives_the_parameters(tmp_path):
    (table := tmp_path / "values.csv").write_text("parameter,low,high\na,1,5\nb,0.5,4\n")
    report = json.loads(analyze(STRAINS, table=table, table_columns=["high"]).to_json())
    assert (report["R0"], report["parameters"]) == (pytest.approx(5), {"a": 5, "b": 4})
