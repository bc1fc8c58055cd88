"""``napari-l3 evaluate``."""

import json
import math
import re
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from napari_l3.cli.hints import with_read_hints
from napari_l3.cli.messages import progress_bar
from napari_l3.core.atomic import atomic_file, check_target
from napari_l3.core.errors import L3Error, check_choice

Rows = list[dict[str, Any]]


@with_read_hints
def evaluate(
    files: Annotated[list[Path] | None, Argument(help="Images, as described above.")] = None,
    cfa: Annotated[str | None, Option(help="Sample the images through this CFA.")] = None,
    pipeline: Annotated[Path | None, Option(help="A .l3 file to score.")] = None,
    quality: Annotated[str, Option(help="With --cfa: fast or best.")] = "fast",
    read_sigma: Annotated[float, Option(help="Read noise to add, in the images' units.")] = 0,
    gain: Annotated[float, Option(help="Shot noise to add: variance over signal.")] = 0,
    mtf: Annotated[bool, Option("--mtf", help="Measure a slanted edge in each image.")] = False,
    region: Annotated[str, Option(help="With --mtf: the edge, as top:bottom,left:right.")] = ":,:",
    sensor: Annotated[
        list[str] | None, Option(help="A CFA or a .toml sensor file to simulate. Repeat it.")
    ] = None,
    luminance: Annotated[
        list[float] | None, Option(help="With --sensor, in cd/m2. Repeat it. [default: 2 20 200]")
    ] = None,
    illuminant: Annotated[str, Option(help="With --sensor: a CIE name, 2600K or a file.")] = "D65",
    plot: Annotated[
        Path | None, Option(help="With --sensor: a .png, .svg or .pdf to draw.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace that plot.")] = False,
    peak: Annotated[float | None, Option(help="The value of white, for PSNR and colour.")] = None,
    border: Annotated[int, Option(help="Pixels to leave out on each side.")] = 0,
    pixels_per_degree: Annotated[
        float | None, Option(help="For S-CIELAB. By default an image is 20 degrees wide.")
    ] = None,
    as_json: Annotated[bool, Option("--json", help="Print JSON.")] = False,
    *,
    hints: dict[str, Any],
) -> None:
    """Score images, pipelines or sensors.

    \b
    evaluate TRUTH ESTIMATE...             compare images with their truth
    evaluate IMAGE... --cfa RGGB           score L3 (or --pipeline) beside bilinear
    evaluate EDGE... --mtf                 measure sharpness
    evaluate [SCENE...] --sensor rgbw      simulate, train and score sensors
    """
    from napari_l3.io.read import read
    from napari_l3.pipeline.load import load
    from napari_l3.processing.evaluate import score_demosaicking, score_edge, score_image
    from napari_l3.sensor.noise_model import NoiseModel

    files, rows = files or [], []
    scoring: dict[str, Any] = {
        "peak": peak,
        "border": border,
        "pixels_per_degree": pixels_per_degree,
    }
    if sensor:
        scenes = [read(file, **hints) for file in files]
        rows = _compare(sensor, luminance, illuminant, scenes, plot, overwrite)
    elif plot or luminance:
        raise L3Error("--plot and --luminance belong to a sensor comparison. Add --sensor.")
    elif mtf and files:
        hints |= {"cfa": cfa} if cfa else {}
        rows = [{"image": f.name, **score_edge(read(f, **hints), _region(region))} for f in files]
    elif (cfa or pipeline) and files:
        trained = None if pipeline is None else load(pipeline)
        noise = NoiseModel(read_sigma, gain) if read_sigma or gain else None
        with progress_bar("Scoring") as progress:
            for done, file in enumerate(files, 1):
                truth = read(file, **hints)
                scored = score_demosaicking(
                    truth, cfa, trained, quality=quality, noise=noise, **scoring
                )
                rows += [{"image": file.name, "method": name, **scores} for name, scores in scored]
                progress(done / len(files))
        rows += [_mean(rows[0::2]), _mean(rows[1::2])] if len(files) > 1 else []
    elif len(files) > 1:
        truth = read(files[0], **hints)
        rows = [
            {"image": f.name, **score_image(truth, read(f, **hints), **scoring)} for f in files[1:]
        ]
    else:
        raise L3Error("Give a truth and an estimate; or images with --cfa, --pipeline or --mtf.")
    print(_json(rows) if as_json else _table(rows))


def _compare(
    sensors: list[str],
    luminances: list[float] | None,
    illuminant: str,
    scenes: list,
    plot: Path | None,
    overwrite: bool,
) -> Rows:
    from napari_l3.io.read_spectra import read_spectra
    from napari_l3.io.sensor_file import read_sensor
    from napari_l3.processing.compare_sensors import LUMINANCES, compare_sensors

    if plot is not None:
        check_choice("type of plot", plot.suffix.lower(), (".png", ".svg", ".pdf"))
        check_target(plot, overwrite=overwrite)
    named = {
        name: read_sensor(name) if name.lower().endswith(".toml") else name for name in sensors
    }
    light = read_spectra(illuminant) if Path(illuminant).is_file() else illuminant
    with progress_bar("Training") as progress:
        comparison = compare_sensors(
            named,
            luminances or LUMINANCES,
            test_scenes=scenes or None,
            illuminant=light,
            progress=progress,
        )
    if plot is not None:
        with atomic_file(plot, overwrite=overwrite) as temporary:
            comparison.plot().savefig(temporary, format=plot.suffix[1:].lower())
    return comparison.rows


def _region(text: str) -> tuple[slice, slice]:
    if not (match := re.fullmatch(r"(\d*):(\d*),(\d*):(\d*)", text.replace(" ", ""))):
        raise L3Error(f"Cannot read the region {text!r}. Write it as 100:200,300:400.")
    top, bottom, left, right = (int(each) if each else None for each in match.groups())
    return slice(top, bottom), slice(left, right)


def _mean(rows: Rows) -> dict[str, Any]:
    shared = [key for key in list(rows[0])[2:] if all(key in row for row in rows)]
    means = {key: sum(row[key] for row in rows) / len(rows) for key in shared}
    return {"image": "mean", "method": rows[0]["method"], **means}


def _json(rows: Rows) -> str:
    """JSON has no infinity, so the SNR of a perfect image is null."""
    plain = [
        {key: v if isinstance(v, str) or math.isfinite(v) else None for key, v in row.items()}
        for row in rows
    ]
    return json.dumps(plain, indent=1)


def _table(rows: Rows) -> str:
    columns = []
    for key in dict.fromkeys(key for row in rows for key in row):
        values = [row.get(key, "") for row in rows]
        cells = [key, *(each if isinstance(each, str) else f"{each:.4g}" for each in values)]
        align = str.ljust if all(isinstance(each, str) for each in values) else str.rjust
        columns.append([align(cell, max(map(len, cells))) for cell in cells])
    return "\n".join("  ".join(line).rstrip() for line in zip(*columns, strict=True))
