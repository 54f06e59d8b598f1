"""The arguments of `xcokrige`, and how each outcome becomes an exit code."""

import argparse
import logging
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from xcokrige._cli import commands
from xcokrige._cli.demo import demo
from xcokrige._errors import CokrigeError
from xcokrige._readers.files import FetchError
from xcokrige._store.failures import is_mistake, logger, may_pass, redact
from xcokrige._version import __version__

BUG, REFUSED, TRY_AGAIN, INTERRUPTED = 1, 2, 75, 130  # 75 is EX_TEMPFAIL of sysexits.h.

_EXIT_CODES = """exit codes:
  0    done
  1    an unexpected error
  2    refused: change the job or the command
  3    status only: the store is unfinished
  4    status --verify only: the store is damaged
  75   storage or the cluster failed: run again with --resume
  130  interrupted: run again with --resume
"""


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command, and return its exit code."""
    arguments = vars(_parser().parse_args(argv))
    command, verbose = arguments.pop("command"), arguments.pop("traceback")
    with _plain_notices():
        try:
            return command(**arguments) or 0
        except (Exception, KeyboardInterrupt) as error:
            code, message = _outcome(error)
            if verbose:
                print(redact(traceback.format_exc()), file=sys.stderr)
            print(f"xcokrige: {redact(message)}", file=sys.stderr)
            return code


def _outcome(error: BaseException) -> tuple[int, str]:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED, "interrupted. Finished tiles are kept; go on with run --resume."
    if isinstance(error, FetchError) and error.__cause__ and may_pass(error.__cause__):
        return TRY_AGAIN, f"failed: {error}"
    if isinstance(error, CokrigeError) or is_mistake(error):
        return REFUSED, f"refused: {error}"
    if may_pass(error) or isinstance(error, CancelledError | MemoryError):
        return TRY_AGAIN, f"failed: {str(error) or type(error).__name__}"
    return BUG, f"unexpected {type(error).__name__}: {error} (--traceback shows where)"


@contextmanager
def _plain_notices() -> Iterator[None]:
    """Show warnings and retries as single lines."""

    def show(message: Any, *_: Any, **__: Any) -> None:
        print(f"xcokrige: warning: {redact(str(message))}", file=sys.stderr)

    handler, level = logging.StreamHandler(), logger.level
    handler.setFormatter(logging.Formatter("xcokrige: %(message)s"))
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = show
            yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def _parser() -> argparse.ArgumentParser:
    style: dict[str, Any] = {"formatter_class": argparse.RawDescriptionHelpFormatter}
    parser = argparse.ArgumentParser(
        "xcokrige", description="Exact, fast cokriging.", epilog=_EXIT_CODES, **style
    )
    parser.add_argument("--version", action="version", version=f"xcokrige {__version__}")
    choices = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def add(command: Any, summary: str) -> argparse.ArgumentParser:
        sub = choices.add_parser(
            command.__name__, help=summary, description=summary, epilog=_EXIT_CODES, **style
        )
        sub.add_argument("--traceback", action="store_true", help="show where an error arose")
        sub.set_defaults(command=command)
        return sub

    run = add(commands.run, "compute a job and write its store")
    fit = add(commands.fit, "fit a model to a job's data, and print it as JSON")
    for sub in (run, fit):
        sub.add_argument("path", type=Path, metavar="JOB", help="a job file in TOML")
        sub.add_argument("--scheduler", metavar="ADDRESS", help="of a Dask cluster to work on")
    existing = run.add_mutually_exclusive_group()
    existing.add_argument("--resume", action="store_true", help="finish the store, or start it")
    existing.add_argument("--overwrite", action="store_true", help="replace the store")
    existing.add_argument(
        "--revise", action="store_true", help="with append_dim: replace slices that the store has"
    )
    run.add_argument(
        "--progress",
        action=argparse.BooleanOptionalAction,
        help="show a progress bar (by default, in a terminal)",
    )
    fit.add_argument("-o", "--output", type=Path, metavar="FILE", help="save the model here")
    fit.add_argument("--trend", type=Path, metavar="FILE", help="save the covariates' trend here")

    status = add(commands.status, "say how far a store has come")
    status.add_argument("store", metavar="STORE", help="a store, or the job file that names it")
    status.add_argument("--json", dest="as_json", action="store_true", help="print JSON")
    status.add_argument("--verify", action="store_true", help="read every chunk, and check it")

    example = add(demo, "make up a survey, cokrige it on a local cluster, and draw the map")
    example.add_argument(
        "folder", type=Path, nargs="?", default=Path("demo"), metavar="FOLDER", help="default: demo"
    )
    return parser
