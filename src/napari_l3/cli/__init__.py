"""The ``napari-l3`` command. Commands import what they need, so that ``--help`` is instant."""

import gc
import sys

import typer

from napari_l3.cli import convert, demo, evaluate, info, measure, render, train
from napari_l3.cli.messages import messages_to_stderr
from napari_l3.core.errors import L3Error
from napari_l3.core.termination import unwinding_on_sigterm

app = typer.Typer(
    help="Colour and spectral images from the raw mosaic of any colour filter array.",
    no_args_is_help=True,
    add_completion=False,
    rich_markup_mode=None,
    pretty_exceptions_enable=False,
)
for command in (
    demo.demo,
    info.info,
    render.render,
    convert.convert,
    measure.measure,
    train.train,
    evaluate.evaluate,
):
    app.command()(command)


def main(arguments: list[str] | None = None) -> None:
    """Run a command. A user's mistake ends as one line on stderr and a non-zero status."""
    try:
        with unwinding_on_sigterm(), messages_to_stderr():
            app(arguments, prog_name="napari-l3")
    except L3Error as error:
        print("Error:", *str(error).split(), file=sys.stderr)
        raise SystemExit(1) from None


def run() -> None:
    """The installed command. It seldom collects garbage, which is slow among numba's objects."""
    gc.set_threshold(200_000)
    try:
        main()
    finally:
        gc.freeze()
