"""`find_shadows` beside OpenCV's MOG2, on simulated series with known masks.

With --fit it prints the settings of MOG2, which are chosen on other scenes than those scored.
"""

import sys
import time
from itertools import product

import cv2
import numpy as np
from shadow_scenes import BLACK, FRAMES, UNSCORED, WHITE, scene

import napari_l3 as l3
from napari_l3.sensor.srgb import encode_srgb

SCORED, TUNED = 32, 24
MOG2 = {
    "blur": 1.2,
    "threshold": 16,
    "tau": 0.4,
    "rate": 0.01,
    "ratio": 0.15,
    "least": 8,
    "median": 5,
    "level": True,
}
MOG2_CHOICES = {
    "level": (False, True),
    "blur": (0, 0.7, 1.2, 1.8),
    "threshold": (4, 6, 9, 16, 25, 40),
    "tau": (0.2, 0.3, 0.4, 0.5, 0.6),
    "rate": (0.002, 0.005, 0.01, 0.02, 0.05),
    "ratio": (0.15, 0.3, 0.45, 0.6, 0.75, 0.9),
    "least": (1, 2, 4, 8, 15),
    "median": (1, 3, 5, 7),
}
COLUMNS = "Detection", "Discrimination", "F1 background", "F1 shadow", "F1 foreground"


def scores(truth, found):
    """Detection is the share of shadow found, and discrimination of foreground not called so."""
    scored = truth != UNSCORED
    table = np.bincount(3 * truth[scored] + found[scored], minlength=9).reshape(3, 3)
    true, called = np.maximum(table.sum(axis=1), 1), table.sum(axis=0)
    f1 = 2 * table.diagonal() / (true + called)
    return [table[1, 1] / true[1], 1 - table[2, 1] / true[2], *f1]


def encoded(series, level):
    """Gamma-encoded 8-bit frames. With `level`, the drift of each band's median is taken out."""
    data = series.data
    if series.cfa is not None:
        data = np.array([cv2.cvtColor(each, cv2.COLOR_BayerRGGB2RGB) for each in data])
    data = (data.astype(np.float32) - BLACK) / (WHITE - BLACK)
    if level:
        few = np.maximum(data[:, ::3, ::3], 1e-3)
        data = data / np.median(few / np.median(few, axis=0), axis=(1, 2), keepdims=True)
    return np.rint(255 * encode_srgb(np.clip(data, 0, 1))).astype(np.uint8)


def mog2(frames, blur, threshold, tau, rate, ratio, least, median, level):
    """It sees the whole series once before it is scored, as `find_shadows` does."""
    model = cv2.createBackgroundSubtractorMOG2(FRAMES, threshold, True)
    model.setShadowThreshold(tau)
    model.setBackgroundRatio(ratio)
    model.setVarMin(least)
    frames = [cv2.GaussianBlur(each, (0, 0), blur) if blur else each for each in frames]
    for number, frame in enumerate(frames[::-1], 1):
        model.apply(frame, learningRate=1 / number)
    masks = [cv2.medianBlur(model.apply(each, learningRate=rate), median) for each in frames]
    return (np.array(masks) // 127).astype(np.uint8)


def fit_mog2(scenes):
    inputs = [[encoded(each.series, level) for level in (False, True)] for each in scenes]
    best, known = dict(MOG2), {}

    def quality(options):
        if (key := tuple(options.values())) not in known:
            found = (mog2(each[options["level"]], **options) for each in inputs)
            rows = [scores(each.truth, labels) for each, labels in zip(scenes, found, strict=True)]
            known[key] = np.mean(rows, axis=0)[3:].mean()
        return known[key]

    for _, (name, values) in product(range(2), MOG2_CHOICES.items()):
        best = max((best | {name: value} for value in values), key=quality)
    print(f"MOG2 = {best}, with a mean F1 of {quality(best):.3f}")


def main():
    if "--fit" in sys.argv:
        scenes = (scene("tune", number) for number in range(TUNED))
        fit_mog2([each for each in scenes if (each.truth == 1).any()])
        return
    cv2.setNumThreads(1)
    rows, traits, seconds = [], [], np.zeros(2)
    for number in range(SCORED):
        series, truth, own = scene("test", number)
        frames, times = encoded(series, MOG2["level"]), [time.process_time()]
        ours = l3.restoration.find_shadows(series)
        times.append(time.process_time())
        theirs = mog2(frames, **MOG2)
        seconds += np.diff([*times, time.process_time()])
        rows.append([scores(truth, ours), scores(truth, theirs)])
        traits.append(own.values())
    table = np.array(rows)
    print(f"| Mean (worst) | Method | {' | '.join(COLUMNS)} |\n{'|---' * 7}|")
    for trait in "all", *sorted({each for own in traits for each in own}):
        part = table[[trait == "all" or trait in own for own in traits]]
        for name, each in zip(("`find_shadows`", "MOG2"), part.swapaxes(0, 1), strict=True):
            cells = (f"{column.mean():.2f} ({column.min():.2f})" for column in each.T)
            print(f"| {trait}, {len(part)} | {name} | {' | '.join(cells)} |")
    wins = dict(zip(COLUMNS, (table[:, 1] > table[:, 0]).sum(axis=0).tolist(), strict=True))
    print(f"Series in which MOG2 is better: {wins}")
    print("Mpx/s of processor time:", (SCORED * truth.size / seconds / 1e6).round(1))


if __name__ == "__main__":
    main()
