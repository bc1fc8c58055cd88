import json
from typing import Any

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from napari_l3.cli import app
from napari_l3.cli.hints import with_read_hints


def info(*arguments):
    result = CliRunner().invoke(
        app, ["info", "--json", *map(str, arguments)], catch_exceptions=False
    )
    return json.loads(result.stdout)


def test_options_can_be_kept_for_a_folder(tmp_path):
    for name in "a.raw", "b.raw":
        np.zeros(30, np.uint8).tofile(tmp_path / name)
    options = "--width 4 --height 6 --packing RAW10 --cfa RGGB --black-level 1,2,3 --encoded"
    info(tmp_path / "a.raw", *options.split(), "--save-for", "folder")
    facts = info(tmp_path / "b.raw")
    assert (facts["shape"], facts["black_level"], facts["linear"]) == ([6, 4], [1, 2, 3], False)
    assert facts["sidecar"].endswith("_folder.raw.l3.json")


def test_spectra(tmp_path):
    (tmp_path / "a.csv").write_text("nm,R\n400,1\n500,2")
    assert info(tmp_path / "a.csv")["names"] == ["R"]


@pytest.mark.parametrize(
    ("pattern", "key"), [("imec.xml", "active_rows"), ("NikonD100.mat", "names")]
)
def test_real_curves(pattern, key, real_file):
    assert info(real_file(f"spectra/sensors/{pattern}"))[key]


def test_a_commands_own_flag_stays_its_own():
    own = typer.Typer()

    @own.command()
    @with_read_hints
    def command(cfa: str = "", *, hints: dict[str, Any]):
        print(cfa, hints)

    assert CliRunner().invoke(own, "--cfa 4x4 --width 3").stdout == "4x4 {'width': 3}\n"
