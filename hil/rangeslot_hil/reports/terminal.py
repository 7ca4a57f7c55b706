"""The readable table, and progress while a test runs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain

from rich import box, progress
from rich.console import Console
from rich.table import Table
from rich.text import Text

from rangeslot.text import printable
from rangeslot_hil.harness.results import Results
from rangeslot_hil.harness.runner import Progress
from rangeslot_hil.reports.summary import headline, summary

_UNLIMITED = 10_000  # columns, so that a log keeps each row on one line


def render(results: Results) -> str:
    """In colour if standard output is a terminal."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    table.add_column("Schedule", overflow="fold")
    for title in (*(measurement.label for measurement in results.measurements), "Limit"):
        table.add_column(Text(printable(title)), justify="right", overflow="fold")
    for row in chain.from_iterable(summary(results)):
        cells = [Text(f"FAIL {cell.text}", "bold red") if cell.failed else Text(cell.text) for cell in row.cells]
        table.add_row(row.title, *cells, row.limit)
    console = Console(width=None if sys.stdout.isatty() else _UNLIMITED, highlight=False, markup=False, emoji=False)
    with console.capture() as captured:  # rich would turn a closed pipe into exit code 1, which means a failed test
        console.print(Text(printable(f"{results.title}: {headline(results)}. {results.origin}.") + "\n"))
        console.print(table)
        console.print()
        for measurement in results.measurements:
            for failure in results.failures(measurement):
                console.print(Text.assemble(("FAILED ", "bold red"), printable(f"{measurement.label}. {failure}")))
        if results.passed:
            console.print(Text("PASSED", "bold green"))
    return "".join(line.rstrip() + "\n" for line in captured.get().splitlines())


@contextmanager
def progress_bar() -> Iterator[Progress | None]:
    """On standard error, if that is a terminal. It leaves nothing behind."""
    if not sys.stderr.isatty():
        yield None
        return
    columns = (progress.TextColumn("{task.description:<12}"), progress.BarColumn(), progress.TaskProgressColumn())
    console = Console(stderr=True)
    with progress.Progress(*columns, progress.TimeElapsedColumn(), console=console, transient=True) as bar:
        task = bar.add_task("starting", total=1.0)
        yield lambda stage, share: bar.update(task, description=stage, completed=min(share, 0.99))
