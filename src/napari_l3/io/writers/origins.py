"""The files from which a lazy array has yet to read its pixels."""

from itertools import chain
from pathlib import Path
from typing import Any

from napari_l3.core.arrays import Array, is_dask
from napari_l3.tiling.computed import Computed
from napari_l3.tiling.regions import root_of


def files_behind(array: Array) -> list[Path]:
    """Those of our readers, of memory maps, of Zarr and of HDF5, also under a Dask graph."""
    if is_dask(array):
        return [path for leaf in chain(*graph_leaves(array)) for path in files_behind(leaf)]
    if isinstance(array, Computed):
        return files_behind(getattr(root_of(array), "array", None))
    store = getattr(array, "store", None)
    if root := getattr(store, "root", None) or getattr(store, "path", None):
        return [Path(root)]
    if isinstance(path := getattr(array, "path", None), Path):
        return [path]
    name = getattr(getattr(array, "file", array), "filename", None)
    return [Path(name)] if isinstance(name, str | Path) else []


def graph_leaves(array: Array) -> tuple[list[Any], list[Any]]:
    """What the tasks of a Dask array share: in the layers made here, and in those of others."""
    from napari_l3.tiling.lazy import GridLayer

    layers = array.dask.layers
    ours = [layer.shared for layer in layers.values() if isinstance(layer, GridLayer)]
    wrapped = [layer.get(name) for name, layer in layers.items() if name.startswith("original-")]
    return ours, [getattr(leaf, "value", leaf) for leaf in wrapped]
