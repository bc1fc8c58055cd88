"""Messages that reach a window name its fields, and no arguments or flags."""

import ast
import re
from pathlib import Path

import pytest

import napari_l3
from napari_l3.plugin.field_names import PHRASES, name_fields

SOURCE = Path(napari_l3.__file__).parent
ONLY_IN_SCRIPTS = (
    *("cli/", "metrics/", "plugin/", "processing/evaluate.py", "sensor/doubts.py"),
    *("restoration/aberration/joint_solver.py", "restoration/denoise/bands.py"),
    *("sensor/xarrays/", "Only bands have standard errors"),
)
"""Files and messages about options that no panel sets."""


def texts(path):
    """The strings in a file but for its docstrings, with 5 for each value that is filled in."""
    nodes = list(ast.walk(ast.parse(path.read_text(encoding="utf-8"))))
    skipped = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
    for node in nodes:
        if isinstance(node, ast.JoinedStr):
            skipped |= set(map(id, node.values))
            yield "".join(
                part.value if isinstance(part, ast.Constant) else "5" for part in node.values
            )
        elif isinstance(node, ast.Constant) and id(node) not in skipped:
            yield str(node.value)


@pytest.fixture(scope="module")
def messages():
    return [
        text
        for path in SOURCE.rglob("*.py")
        if not path.relative_to(SOURCE).as_posix().startswith(ONLY_IN_SCRIPTS)
        for text in texts(path)
        if " " in text and text.endswith((".", "?")) and not text.startswith(ONLY_IN_SCRIPTS)
    ]


def test_no_message_of_the_library_keeps_an_argument_or_a_flag(messages):
    spelt = re.compile(r"(?<![%\w])[a-z_]+=|--[a-z]")
    assert sum(bool(spelt.search(each)) for each in messages) > 50
    assert [each for each in map(name_fields, messages) if spelt.search(each)] == []


def test_each_replaced_phrase_is_still_in_a_message(messages):
    assert [each for each in PHRASES if not any(each in text for text in messages)] == []


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("So give width= and height= (--width, --height).", "So give 'Width' and 'Height'."),
        ("Cannot use width='wide'. Give 1.", "Cannot use Width 'wide'. Give 1."),
        ("MNF fails. Use method='pca'.", "MNF fails. Use Method 'Principal'."),
        ("Give wavelengths=.", "Give 'Wavelengths'. That field is in the Bands panel."),
        ("The white_level is -1.", "The White level is -1."),
        ("a.tif exists. Rename, or pass overwrite=True (--overwrite).", "a.tif exists. Rename."),
        ("white_reference has one band.", None),
        ("There is no file run/width=5 here.", None),
        ("width=5.raw and black_level.tif and 'height=3' are odd.", None),
    ],
)
def test_fields_take_the_place_of_arguments_but_not_of_file_names(message, expected):
    fields = {"Width": {}, "Height": {}, "Method": {"pca": "Principal"}}
    assert name_fields(message, fields) == (expected or message)
