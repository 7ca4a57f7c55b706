"""The `rangeslot` command: finds the subcommand, runs it, and turns expected failures into exit codes."""

import argparse
import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module, metadata

from rangeslot.errors import InputError, RangeslotError
from rangeslot.text import printable

_OWN_COMMANDS = ("plan", "study", "run", "locate", "ports", "flash", "calibrate", "key")
_INTERRUPTED = 130
_PIPE_CLOSED = 141


def _parser(wanted: str | None) -> argparse.ArgumentParser:
    modules = {name: f"rangeslot.commands.{name}" for name in _OWN_COMMANDS}
    if wanted not in modules:
        modules |= {entry.name: entry.value for entry in metadata.entry_points(group="rangeslot.commands")}
    if wanted in modules:  # importing only this one keeps start-up short
        modules = {wanted: modules[wanted]}
    parser = argparse.ArgumentParser(
        prog="rangeslot",
        description="Collision-free, range-aware broadcast schedules for DW1000 and DW3000 boards.",
        epilog="Exit codes: 0 done, 1 a test failed its limits, 2 bad input, 3 a board or port failed.",
    )
    parser.add_argument("--version", action="version", version=f"rangeslot {metadata.version('rangeslot')}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    for name, path in modules.items():
        module = import_module(path)
        about = module.__doc__ or ""
        command = commands.add_parser(name, help=about.partition("\n")[0], description=about, allow_abbrev=False)
        module.configure(command)
        command.set_defaults(handler=module.run)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command and return its exit code."""
    words = list(sys.argv[1:] if argv is None else argv) or ["--help"]
    if sys.stdout is None:  # started with its output closed
        sys.stdout = open(os.devnull, "w")  # noqa: SIM115
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")  # a legacy code page has no Δ
    try:
        args = _parser(words[0]).parse_args(words)
        code: int = args.handler(args)
        sys.stdout.flush()
        return code
    except RangeslotError as error:
        print(f"rangeslot: {printable(str(error))}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        return _INTERRUPTED
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())  # or the flush at exit fails again
        return _PIPE_CLOSED
    except OSError as error:
        cause = f"{error.filename or 'the output'}: {error.strerror or error}"
        print(f"rangeslot: {printable(cause)}; check the path, its permissions and the free space.", file=sys.stderr)
        return InputError.exit_code
