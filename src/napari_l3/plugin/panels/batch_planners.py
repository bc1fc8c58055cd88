"""How the Batch panel plans each file: as Apply would, or by a camera profile."""

import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from napari_l3.core.progress import Progress
from napari_l3.io.read import read
from napari_l3.plugin.layer_frames import frame_of
from napari_l3.plugin.panels.apply_request import Request, request_plan
from napari_l3.plugin.run_recorder import Script, read_hints
from napari_l3.processing.plan import Plan, make_plan
from napari_l3.sensor.frames import Cube, Mosaic


@dataclass(eq=False)
class Planner:
    """Reads a file with `hints` and hands it to `plan`. It keeps the Python of the last one.

    `flags` are those of ``napari-l3 render``, where only that gives the same result.
    """

    hints: dict[str, Any]
    plan: Callable[[Script, Mosaic | Cube], Plan]
    flags: tuple[str, ...] = ()
    last: tuple[Script, Plan] | None = None

    def __call__(self, source: Path, progress: Progress) -> Plan:
        script = Script()
        script.progress = progress
        plan = self.plan(script, script.rebind("frame", read(source, **self.hints)))
        self.last = script, plan
        return plan

    def write_loop(self, script: Script, targets: Mapping[Path, Path]) -> None:
        """Write down the lines that give those files again."""
        if self.last is None or not targets:
            return
        body, plan = self.last
        script.extend(body)
        dtype = ", dtype='uint8'" if plan.display else ""
        lines = [_read_line(script, self.hints), *body.lines]
        lines.append(f"l3.write(target, result{dtype}, overwrite=True)")
        if self.flags:
            words = ", ".join(map(repr, (*self.flags, "--overwrite")))
            lines = [f"subprocess.run(['napari-l3', 'render', path, target, {words}], check=True)"]
        script.lines = ["import subprocess", ""] if self.flags else []
        script.lines += _loop(targets, lines)


def write_archive_loop(script: Script, hints: dict[str, Any], targets: Mapping[Path, Path]) -> None:
    """Write down the lines that give those archives again."""
    if targets:
        lines = [_read_line(script, hints), "l3.write(target, frame, overwrite=True)"]
        script.lines = _loop(targets, lines)


def _read_line(script: Script, hints: dict[str, Any]) -> str:
    given = "".join(f", {name}={script.spell(each)}" for name, each in hints.items())
    return f"frame = l3.read(path{given})"


def _loop(targets: Mapping[Path, Path], lines: list[str]) -> list[str]:
    pairs = "".join(f"    {str(path)!r}: {str(to)!r},\n" for path, to in targets.items())
    body = textwrap.indent("\n".join(lines), "    ")
    return [f"files = {{\n{pairs}}}", "for path, target in files.items():", body]


def like_apply(request: Request) -> Planner:
    """Files are read as Apply's layer was. What its fields only repeat of that is not forced."""
    layer = request.layer
    known = None if layer is None else frame_of(layer)
    own_cfa = known is not None and request.cfa == str(known.cfa)
    own_encoding = request.encoded == (known is not None and not known.linear)

    def plan(script: Script, frame: Mosaic | Cube) -> Plan:
        cfa = None if own_cfa and frame.cfa else request.cfa
        encoded = not frame.linear if own_encoding else request.encoded
        return request_plan(script, replace(request, cfa=cfa, encoded=encoded), frame)

    return Planner(read_hints(layer), plan)


def by_profile(profile: str, output: str) -> Planner:
    """Bands are those of `reconstruct`, and so keep their noise."""
    picture = output == "srgb"

    def plan(script: Script, frame: Mosaic | Cube) -> Plan:
        noise: Any = "auto" if picture else None
        made = make_plan(
            frame, output=output, noise=noise, calibrate=True, progress=script.progress
        )
        return script.note("result", made, "l3.reconstruct", frame)

    return Planner({"profile": profile}, plan, ("--profile", profile) if picture else ())
