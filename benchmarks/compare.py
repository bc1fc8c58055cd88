"""Score and time L3 beside LibRaw's AHD, on one thread each."""

import os
import time

os.environ["OMP_NUM_THREADS"] = "1"

import datasets
import numpy as np
import peers

import napari_l3 as l3


def main():
    for name in "kodak", "mcmaster":
        photos = datasets.photos(name)
        for cfa in map(l3.CFA.parse, ("RGGB", "GRBG", "GBRG", "BGGR")):
            results = (l3.demosaic(cfa.sample(each), cfa, linear=False) for each in photos)
            print(f"{name} {cfa}: {datasets.mean_psnr(photos, results):.2f} dB")
    mosaic = np.tile(cfa.sample(peers.to_sixteen_bits(photos[0])), (8, 12))
    runs = {
        "L3": lambda: l3.demosaic(mosaic, cfa, workers=1),
        "AHD": peers.libraw("AHD")(mosaic, cfa),
    }
    for name, run in [*runs.items()] * 2:
        start = time.perf_counter()
        run()
        print(f"{name}: {mosaic.size / 1e6 / (time.perf_counter() - start):.1f} Mpx/s")


if __name__ == "__main__":
    main()
