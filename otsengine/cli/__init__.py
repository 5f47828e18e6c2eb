"""The command line. It parses and prints; a command imports the engine only once it runs."""

import sys
from typing import Annotated

import typer

import otsengine
from otsengine.cli import batches, cases, remedies, schedules, solving, studies, warm_up
from otsengine.cli.compiling import announced
from otsengine.cli.runtime import BAD_INPUT, INTERRUPTED, SOLVED, complain, leave
from otsengine.errors import OtsError

app = typer.Typer(
    help="Optimal transmission switching, remedial actions, SCOPF and N-1 analysis.",
    add_completion=False,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"max_content_width": 100, "help_option_names": ["-h", "--help"]},
)
for module in (solving, remedies, schedules, cases, studies, batches, warm_up):
    for command in module.COMMANDS:
        app.command(short_help=command.__doc__)(command)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"otsengine {otsengine.__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    pass


def main() -> None:
    """Every failure is one line on standard error, never a traceback."""
    leave(run(sys.argv[1:]))


def run(arguments: list[str]) -> int:
    try:
        with announced(complain):
            return int(app(arguments, prog_name="otsengine", standalone_mode=False) or 0)
    except (KeyboardInterrupt, typer.Abort):
        return INTERRUPTED
    except BrokenPipeError:
        return SOLVED
    except OtsError as error:
        complain(str(error))
    except MemoryError:
        complain("out of memory")
    except Exception as error:
        usage = getattr(error, "format_message", None)  # how the parser's errors are told apart
        if usage and not arguments:
            print(usage(), file=sys.stderr)
        else:
            complain(usage() if usage else f"internal error, please report it: {error!r}")
    return BAD_INPUT
