"""Every work that is cited by author and year is in the bibliography."""

import calendar
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
BIBLIOGRAPHY = ROOT / "docs" / "bibliography.md"
CITATION = re.compile(
    r"\b([A-Z][a-zà-ÿ]\w*)(?: et al\.|'s|,)? \(?(19[4-9]\d|20[0-3]\d)(?![\w-]|\.\d)"
)
NO_AUTHORS = {*calendar.month_name, "America", "Copyright", "Excel", "In", "Since"}


def citations(text):
    return {each for each in CITATION.findall(" ".join(text.split())) if each[0] not in NO_AUTHORS}


def test_citations_are_found_in_each_style():
    text = "Ann 2001, 3.4; Bo et al.\n    (2002); Cy and Di (2003). CIE 1976, True, 2048"
    assert citations(text) == {("Ann", "2001"), ("Bo", "2002"), ("Di", "2003")}


def test_every_citation_has_an_entry():
    entries = re.findall(r"^- (.*(?:\n  .*)*)", BIBLIOGRAPHY.read_text("utf-8"), re.M)
    files = {ROOT / "README.md", *ROOT.glob("docs/*.md"), *ROOT.glob("src/**/*.py")}
    missing = [
        f"{path.name}: {author} {year}"
        for path in sorted(files - {BIBLIOGRAPHY})
        for author, year in citations(path.read_text("utf-8"))
        if not any(re.search(rf"\b{author}\b", each) and f"({year})" in each for each in entries)
    ]
    assert missing == []
