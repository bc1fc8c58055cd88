"""Memory and time to open 20 GB files and to read one window, beside a peer. Needs Linux.

The files are sparse, so they take no disk space and the times leave out the disk's own.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SIZE = 20 * 10**9
SIDE = 256
CASES = {
    **{f"ENVI {name}": "Spectral Python" for name in ("bsq", "bil", "bip")},
    "headerless uint16": "numpy.memmap",
    "headerless mipi10": None,
}


def counter(file, name):
    return int(re.search(rf"{name}:\s*(\d+)", Path("/proc/self", file).read_text())[1])


def opener(case, reader, folder):
    """Import what `reader` needs, and return the call that opens the file of `case`."""
    import numpy as np

    kind, variant = case.split()
    data, header = folder / "a.raw", folder / "a.hdr"
    header.unlink(missing_ok=True)
    if kind == "ENVI":
        header.write_text(
            "ENVI\nsamples = 10000\nlines = 10000\nbands = 100\ndata type = 12\n"
            f"byte order = 0\ninterleave = {variant}\n"
        )
    if reader == "Spectral Python":
        from spectral.io import envi

        return lambda: envi.open(header, data).open_memmap()
    if reader == "numpy.memmap":
        return lambda: np.memmap(data, np.uint16, "r", shape=(100_000, 100_000))
    from napari_l3 import read

    if kind == "ENVI":
        return lambda: read(header).data
    layout = {"packing": variant} if variant == "mipi10" else {"dtype": variant}
    return lambda: read(data, width=100_000, **layout).data


def measure(case, reader, folder):
    open_file = opener(case, reader, Path(folder))
    open_file()  # The first call also reads the code of modules.
    before, start = counter("io", "rchar"), time.perf_counter()
    data = open_file()
    opened = time.perf_counter()
    result = [counter("status", "VmHWM") / 1e3, (counter("io", "rchar") - before) / 1e3]
    times = []
    for corner in (1000, 4000, 7000):
        begun = time.perf_counter()
        data[corner : corner + SIDE, corner : corner + SIDE].copy()
        times.append(time.perf_counter() - begun)
    result += [(opened - start) * 1e3, sorted(times)[1] * 1e3, counter("status", "VmHWM") / 1e3]
    print(json.dumps(result))


def main():
    print("| File | Reader | Open: MB | kB read | ms | Window: ms | MB |\n" + "|---" * 7 + "|")
    for case, peer in CASES.items():
        for reader in filter(None, ("napari-l3", peer)):
            # A new file each time, so that no reader finds another's pages in the cache.
            with tempfile.TemporaryDirectory() as folder:
                with Path(folder, "a.raw").open("wb") as stream:
                    stream.truncate(SIZE)
                command = [sys.executable, __file__, case, reader, folder]
                figures = json.loads(subprocess.check_output(command))
            print(f"| {case} | {reader} |", *(f"{each:.0f} |" for each in figures), flush=True)


if __name__ == "__main__":
    measure(*sys.argv[1:]) if len(sys.argv) > 1 else main()
