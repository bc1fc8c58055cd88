"""The gain of multiplexing and its error bars, as predicted and as simulated."""

import time

import numpy as np

import napari_l3 as l3

NOISE, BLACK, WHITE = l3.NoiseModel(6, 0.5), 100, 4095
CASES = {
    "7 sources, level 5": (7, 5, {}),
    "10 sources, level 5": (10, 5, {}),
    "16 sources, level 5": (16, 5, {}),
    "31 sources, level 1": (31, 1, {}),
    "100 sources, level 1": (100, 1, {}),
    "16 sources, level 30": (16, 30, {}),
    "16 sources, level 500": (16, 500, {}),
    "16 sources, level 5, peak 1200": (16, 5, {"peak": 1200}),
    "16 sources, level 5, peak 2500": (16, 5, {"peak": 2500}),
    "16 sources, level 5, ambient 200": (16, 5, {"ambient": 200}),
    "16 sources, level 5, 32 frames": (16, 5, {"frames": 32}),
    "8 sources, levels 2 to 30": (8, np.linspace(2, 30, 8), {}),
}


def capture(patterns, sources, ambient, rng):
    """Poisson and read noise, on a 12-bit sensor."""
    electrons = rng.poisson((np.tensordot(patterns, sources, 1) + ambient) / NOISE.gain)
    counts = NOISE.gain * electrons + rng.normal(BLACK, NOISE.read_sigma, electrons.shape)
    return np.clip(np.rint(counts), 0, WHITE).astype(np.uint16)


def main():
    rng, misses = np.random.default_rng(0), []
    print("| Case | On at once | Limit | Half on | Predicted | Measured | 1 error | 2 errors |")
    print("|---" * 8 + "|")
    for name, (count, level, options) in CASES.items():
        design = l3.spectral.design_multiplexing(
            count, NOISE, level, white_level=WHITE, black_level=BLACK, **options
        )
        sources = np.reshape(level, (-1, 1, 1)) * rng.uniform(0.5, 1.5, (count, 100, 100))
        ambient, repeats = options.get("ambient", 0), options.get("frames", count) // count
        frames = capture(design.patterns, sources, ambient, rng)
        cube = l3.spectral.demultiplex(
            frames, design, noise=design.noise, black_level=BLACK, white_level=WHITE
        )
        errors = cube.data - np.moveaxis(sources, 0, -1)
        alone = np.mean([capture(np.eye(count), sources, ambient, rng) for _ in range(repeats)], 0)
        alone -= capture(np.zeros((1, count)), sources, ambient, rng) if ambient else BLACK
        gain = np.sqrt(np.mean((alone - sources) ** 2) / np.mean(errors**2))
        misses.append(abs(gain / design.gain - 1))
        covered = (f"{np.mean(np.abs(errors) < n * cube.standard_error):.1%}" for n in (1, 2))
        print(
            f"| {name} | {design.patterns.sum(axis=1).max()} | {design.limit or ''} | "
            f"{design.half_lit_gain:.2f} | {design.gain:.2f} | {gain:.2f} | {' | '.join(covered)} |"
        )
    print(f"Measured against predicted: mean {np.mean(misses):.1%}, worst {max(misses):.1%}")
    shares, start = {}, time.process_time()
    for count in range(3, 41):
        gain = l3.spectral.design_multiplexing(count, l3.NoiseModel(1), 1).gain
        shares[count] = gain / ((count + 1) / (2 * count**0.5))
    worst = min(shares, key=shares.get)
    print(
        f"Share of the bound under read noise, for 3 to 40 sources: mean "
        f"{np.mean([*shares.values()]):.1%}, worst {shares[worst]:.1%} for {worst}. "
        f"{(time.process_time() - start) / len(shares):.2f} s a design."
    )


if __name__ == "__main__":
    main()
