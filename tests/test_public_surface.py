"""Names, arguments, flags and command ids are a promise.

public_surface.txt is today's surface, so that an addition is a visible step: record one with
``python tests/test_public_surface.py``. That never touches released/, which has a copy of the file
for each release.
"""

import hashlib
import importlib
import inspect
from pathlib import Path

import pytest
import typer
import yaml

import napari_l3
from napari_l3.cli import app

PINNED = Path(__file__).with_name("public_surface.txt")
RELEASED = {
    "f5b38d9": "ba39c92a2ca4397cae73dd294c27370b6538d3716f65ac4cbfa1e6135b68976e",
    "0.2.0": "a028648e8ce1b576acc8750edd6f8c9cb3cae1b6d07f9f4bc0057e376111f988",
}
"""The digest of each release's surface."""
CHANGED_DEFAULTS = {
    # The additive model made unrelated channels correlate, which reads as colocalisation.
    ("l3.restoration.denoise_bands", "*:method='additive'"): "*:method='auto'",
}
"""Released defaults that gave wrong results, each with what replaces it."""
PACKAGES = (
    "",
    ".baselines",
    ".metrics",
    ".multiview",
    ".plugin",
    ".restoration",
    ".simulation",
    ".spectral",
)


def public_objects():
    for package in PACKAGES:
        module = importlib.import_module(f"napari_l3{package}")
        for name in module.__all__:
            value = getattr(module, name)
            if not inspect.ismodule(value):
                yield f"l3{package}.{name}", value


def parameters(function):
    """Positional parameters with their place, and keywords, each with its default."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        return
    for place, each in enumerate(signature.parameters.values()):
        if not each.name.startswith("_") and each.name != "self":
            plain = isinstance(each.default, str | int | float | None)
            kind = "*" if each.kind is each.KEYWORD_ONLY else place
            yield f"{kind}:{each.name}" + (f"={each.default!r}" if plain else "")


def surface():
    lines = {}
    for name, value in public_objects():
        lines[name] = list(parameters(value))
        if inspect.isclass(value):
            own = [base for base in value.__mro__ if base.__module__.startswith("napari_l3")]
            for member, function in (item for base in own for item in vars(base).items()):
                if not member.startswith("_") and inspect.isroutine(function):
                    bound = getattr(value, member)
                    lines[f"{name}.{member}"] = list(parameters(bound)) if callable(bound) else []
    for name, command in typer.main.get_command(app).commands.items():
        flags = (flag for each in command.params for flag in each.opts + each.secondary_opts)
        lines[f"cli.{name}"] = [flag for flag in flags if flag.startswith("-")]
    manifest = yaml.safe_load(Path(napari_l3.__file__).with_name("napari.yaml").read_text("utf-8"))
    lines["commands"] = [each["id"] for each in manifest["contributions"]["commands"]]
    return [" ".join([name, *parts]) for name, parts in sorted(lines.items())]


def test_the_surface_is_the_pinned_one():
    assert surface() == PINNED.read_text("utf-8").splitlines()


@pytest.mark.parametrize(("release", "digest"), RELEASED.items())
def test_what_was_released_still_holds(release, digest):
    lines = (PINNED.parent / "released" / f"{release}.txt").read_text("utf-8").splitlines()
    assert hashlib.sha256("\n".join(lines).encode()).hexdigest() == digest
    today = {name: parts for name, *parts in map(str.split, surface())}
    for name, *parts in map(str.split, lines):
        assert name in today
        promised = {CHANGED_DEFAULTS.get((name, part), part) for part in parts}
        assert promised <= set(today[name]), name


def test_the_reference_names_everything():
    reference = (PINNED.parents[1] / "docs" / "api.md").read_text("utf-8")
    names = (name.rpartition(".")[2] for name, _ in public_objects())
    assert [name for name in names if f"`{name}`" not in reference] == []


if __name__ == "__main__":
    PINNED.write_text("\n".join(surface()) + "\n", "utf-8")
