import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import napari_l3 as l3

STORED = Path(__file__).parents[1] / "stored"
FIRST = STORED / "pipeline-v1.l3"


@pytest.mark.parametrize("path", sorted(STORED.glob("pipeline-*.l3")), ids=lambda path: path.name)
def test_stored_pipelines_give_what_they_gave(path, tmp_path):
    expected = np.load(path.with_suffix(".npz"))
    pipeline = l3.load(path)
    np.testing.assert_allclose(pipeline.apply(expected["mosaic"]), expected["image"], atol=0.01)
    pipeline.save(tmp_path / "again.l3")
    again = l3.load(tmp_path / "again.l3")
    assert (again.training, again.noise) == (pipeline.training, pipeline.noise)
    np.testing.assert_array_equal(
        again.apply(expected["mosaic"]), pipeline.apply(expected["mosaic"])
    )


def with_header(target, **changes):
    with zipfile.ZipFile(FIRST) as source, zipfile.ZipFile(target, "w") as out:
        for name in source.namelist():
            content = source.read(name)
            if name == "header.json":
                content = json.dumps(json.loads(content) | changes)
            out.writestr(name, content)
    return target


def test_a_newer_file_asks_for_an_upgrade(tmp_path):
    with pytest.raises(l3.L3Error, match="Upgrade"):
        l3.load(with_header(tmp_path / "new.l3", version=99))


@pytest.mark.parametrize(
    "changes",
    [{"bands": ["R"]}, {"filters": {}}, {"cfa": 3}, {"tone": {"gains": [1]}}, {"noise": {"x": 1}}],
)
def test_a_header_that_does_not_fit_is_damage(changes, tmp_path):
    with pytest.raises(l3.L3Error, match="damaged"):
        l3.load(with_header(tmp_path / "odd.l3", **changes))


@given(st.floats(0, 0.99))
def test_a_cut_file_is_damage(tmp_path, share):
    content = FIRST.read_bytes()
    (tmp_path / "cut.l3").write_bytes(content[: int(share * len(content))])
    with pytest.raises(l3.L3Error, match="damaged"):
        l3.load(tmp_path / "cut.l3")
