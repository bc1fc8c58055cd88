"""Every public function, class and method has a full docstring, and real types for its results."""

import dataclasses
import inspect
import re

import pytest
from test_public_surface import public_objects


def public_members():
    for name, value in public_objects():
        yield name, value
        for member, function in inspect.getmembers(value) if inspect.isclass(value) else ():
            ours = (getattr(function, "__module__", None) or "").startswith("napari_l3")
            if ours and callable(function) and not member.startswith("_"):
                yield f"{name}.{member}", function


MEMBERS = dict(public_members())


def sections(value):
    parts = re.split(r"^(\w[\w ]+)\n-{4,}\n", inspect.cleandoc(value.__doc__ or ""), flags=re.M)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def documented_arguments(value):
    owners = value.__mro__ if inspect.isclass(value) else [value]
    text = "\n".join(
        sections(each).get(title, "") for each in owners for title in ("Parameters", "Attributes")
    )
    heads = re.findall(r"^(\S.*?)(?: :.*)?$", text, re.M)
    return {name for head in heads for name in re.findall(r"\w+", head)}


def arguments(value):
    try:
        names = inspect.signature(value).parameters
    except ValueError:  # An exception that only takes a message.
        return set()
    return {name for name in names if name != "self" and not name.startswith("_")}


@pytest.mark.parametrize("name", MEMBERS)
def test_the_docstring_is_full(name):
    value = MEMBERS[name]
    found, missing = sections(value), sorted(arguments(value) - documented_arguments(value))
    returns = not inspect.isclass(value) and inspect.signature(value).return_annotation not in (
        None,
        "None",
    )
    if returns and not {"Returns", "Yields"} & set(found):
        missing.append("Returns")
    if ">>>" not in found.get("Examples", ""):
        missing.append("Examples")
    assert not missing, f"{name} lacks {missing}"


@pytest.mark.parametrize("name", MEMBERS)
def test_results_have_real_types(name):
    value = MEMBERS[name]
    if dataclasses.is_dataclass(value):
        types = [each.type for each in dataclasses.fields(value) if not each.name.startswith("_")]
    else:
        types = [] if inspect.isclass(value) else [inspect.signature(value).return_annotation]
    # The values of a dict, such as a frame's metadata, can be anything.
    spelt = [re.sub(r"dict\[.*\]", "dict", str(each)) for each in types]
    assert not [
        each for each in spelt if re.search(r"(?<!array\.)(?<!core\.)\b(Any|Array)\b", each)
    ], name
