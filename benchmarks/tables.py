"""How long `read_spectra` takes for tables of 7 MB, beside `numpy.loadtxt` on their numbers."""

import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import napari_l3 as l3

SHAPES = {"401 x 2,000": (401, 2000), "31 x 25,000": (31, 25000), "40,000 x 19": (40000, 19)}


def seconds(function: Callable[[], object]) -> float:
    times = []
    for _ in range(3):
        start = time.process_time()
        function()
        times.append(time.process_time() - start)
    return min(times)


def compare(label: str, text: str, plain: Path) -> None:
    (path := plain.with_name("table.csv")).write_text(text)
    ours = seconds(lambda: l3.read_spectra(path))
    peer = seconds(lambda: np.loadtxt(plain, delimiter=",", skiprows=1))
    print(f"| {label} | {path.stat().st_size / 1e6:.1f} MB | {ours:.2f} s | {ours / peer:.0f} |")


def main() -> None:
    print(
        "| Wavelengths x curves | Size | Time | Times that of `numpy.loadtxt` |\n|---|---|---|---|"
    )
    with tempfile.TemporaryDirectory() as folder:
        plain = Path(folder, "plain.csv")
        for label, (count, curves) in SHAPES.items():
            values = np.random.default_rng(0).random((count, curves))
            table = np.column_stack([np.linspace(380, 780, count), values])
            header = ",".join(["nm", *(f"c{n}" for n in range(curves))])
            np.savetxt(plain, table, "%.6f", ",", header=header, comments="")
            text = plain.read_text()
            compare(label, text, plain)
            if count == 401:
                rows = zip(*(line.split(",") for line in text.split()), strict=True)
                compare(f"{label}, in rows", "\n".join(map(",".join, rows)), plain)
                compare(f"{label}, decimal commas", text.replace(",", ";").replace(".", ","), plain)


if __name__ == "__main__":
    main()
