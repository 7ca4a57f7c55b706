"""The live view in a terminal. Names go in as `Text`, so that none is read as markup."""

from typing import IO, Any, cast

from rich import box
from rich.cells import cell_len, set_cell_size
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Table
from rich.text import Text

from rangeslot.daemon._log import UNSEEN, figures, schedule_words, sentence, worst_links
from rangeslot.daemon._output import Stream
from rangeslot.daemon._status import Status
from rangeslot.text import printable

_NAME_CELLS = 18
_RANGE_CELLS = 9
_SHOWN_LOSS = 0.01
_STYLES = {"warning": "yellow", "cleared": "green"}
_FIXED_LINES = 12  # the heading, the tables' heads, the gaps and the footer
_LEAST_EVENTS = 3
_COUNTERS = ("late", "overruns", "errors", "recoveries")


def _line(text: str, style: str = "") -> Text:
    return Text(printable(text), style, no_wrap=True, overflow="ellipsis")


def _name(name: str, cells: int = _NAME_CELLS, style: str = "") -> Text:
    """A long name loses its middle: ids of one batch, and numbered names, differ at the end."""
    shown = printable(name)
    if cell_len(shown) > cells:
        tail = set_cell_size(shown[::-1], cells // 2).rstrip()[::-1]
        shown = f"{set_cell_size(shown, (cells - 1) // 2).rstrip()}…{tail}"
    return _line(shown, style)


def _table() -> Table:
    return Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=0, header_style="bold")


def _clock(seconds: float) -> str:
    minutes, second = divmod(int(seconds), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{second:02}"


def picture(status: Status, width: int, height: int, footer: str = "") -> RenderableType:
    """As much as fits. The boards come before the ranges, and those before the older events."""
    count = len(status.boards) + len(status.absent)
    troubles = _troubles(status, width, max(1, (height - _FIXED_LINES) // 2))
    height -= len(troubles)
    room = max(2, height - _FIXED_LINES - _LEAST_EVENTS)
    board_rows = min(count, max(room - count, -(-room // 2)))
    range_rows = min(len(status.boards), room - board_rows)
    events = status.recent[-max(1, height - _FIXED_LINES - board_rows - range_rows) :]
    link = _line(status.link.get("message", "looking for the gateway"), "green" if status.up else "bold red")
    schedule = schedule_words(status.schedule) if status.schedule else "none yet" if status.seen else "not known"
    unmeasured = "nothing yet" if status.up and "nodes" not in status.stats else UNSEEN
    lossy = any(loss >= _SHOWN_LOSS for row in status.link_loss.values() for loss in row.values())
    return Group(
        Text.assemble(("Rangeslot", "bold"), f" {_clock(status.time_s)}  ", link, no_wrap=True, overflow="ellipsis"),
        _line(f"Schedule  {schedule}"),
        _line(f"Measured  {figures(status.stats) if status.seen else unmeasured}"),
        *troubles,
        "",
        _boards(status, board_rows, width),
        _line("% is the loss from the row's board to the column's" if lossy else "", "dim"),
        _ranges(status, range_rows, width),
        "",
        *(_line(f"{_clock(e.time_s)} {sentence(e)}", _STYLES.get(e.kind, "")) for e in events),
        _line(footer, "dim"),
    )


def _troubles(status: Status, width: int, rows: int) -> list[Text]:
    """What is wrong now. It is wrapped, as the cure comes last; where that does not fit, each trouble gets a line."""
    worst = worst_links(status.stats)
    links = [_line(f"Loss      {worst}")] if worst else []
    messages = [_line(trouble["message"], "yellow") for trouble in status.troubles]
    console = Console(width=width)
    wrapped = [list(message.wrap(console, width, overflow="fold", no_wrap=False)) for message in messages]
    spare = rows - len(links) - len(messages)
    lines = []
    for message, parts in zip(messages, wrapped, strict=True):
        fits = len(parts) - 1 <= spare
        spare -= len(parts) - 1 if fits else 0
        lines += parts if fits else [message]
    return [*links, *lines][:rows]


def _boards(status: Status, rows: int, width: int) -> Table:
    """Boards that are absent come first, as they are what the user is looking for."""
    counters = _COUNTERS if width >= 100 else _COUNTERS[:3] if width >= 80 else ()
    everyone: list[tuple[str, Any]] = [*status.absent.items(), *status.boards.items()]
    table = _table()
    table.add_column("Board" if rows == len(everyone) else f"Board ({rows} of {len(everyone)})", no_wrap=True)
    table.add_column("Id", no_wrap=True)
    for title in ("Delay µs", "Calibrated", *map(str.title, counters)):
        table.add_column(f" {title}", justify="right", no_wrap=True)
    for name, board in everyone[:rows]:
        if isinstance(board, str):
            table.add_row(_name(name, style="red"), board, Text("absent", "red"))
            continue
        delay_s = status.schedule.get("delays_s", {}).get(name)
        table.add_row(
            _name(name),
            board["id"],
            "no slot" if delay_s is None else f"{delay_s * 1e6:.2f}",
            {True: "yes", False: "no", None: "?"}[board["calibrated"]],
            *(str(board[counter]) for counter in counters),
        )
    return table


def _ranges(status: Status, rows: int, width: int) -> Table:
    names = list(status.boards)
    first = min(_NAME_CELLS, max((cell_len(printable(name)) for name in names), default=0))
    columns = names[: max(1, (width - max(first, 16)) // (_RANGE_CELLS + 1))]
    cells_each = min(_NAME_CELLS, (width - max(first, 16)) // max(1, len(columns)) - 1)
    table = _table()
    table.add_column("Ranges, m" if rows == len(columns) == len(names) else "Some ranges, m", no_wrap=True)
    for name in columns:
        table.add_column(_name(name, max(_RANGE_CELLS, cells_each)), justify="right", no_wrap=True, min_width=7)
    for name in names[:rows]:
        table.add_row(_name(name), *("" if peer == name else _cell(status, name, peer) for peer in columns))
    return table


def _cell(status: Status, name: str, peer: str) -> Text:
    """The range, after any notable loss of the reports from the row's board to the column's."""
    metres, loss = status.ranges_m.get(name, {}).get(peer), status.link_loss.get(name, {}).get(peer, 0.0)
    lost = f"{100 * loss:.0f}% " if loss >= _SHOWN_LOSS else ""
    return Text.assemble((lost, "yellow"), "?" if metres is None else f"{metres:.2f}")


class _Terminal:
    """A stream as rich wants it. rich exits the program when a write fails, so failures stop here."""

    def __init__(self, stream: Stream) -> None:
        self.encoding, self.isatty, self.flush = stream.encoding, stream.isatty, stream.flush
        self._stream = stream

    def write(self, text: str) -> None:
        try:
            self._stream.write(text)
        except OSError:
            self.write = lambda text: None  # type: ignore[method-assign]  # the terminal has gone


class View:
    """Takes the whole screen from the first status, and leaves the last one behind when it closes."""

    def __init__(self, stream: Stream, footer: str) -> None:
        self._console = Console(file=cast(IO[str], _Terminal(stream)), markup=False, emoji=False, highlight=False)
        self._live = Live(
            console=self._console, screen=True, auto_refresh=False, redirect_stdout=False, redirect_stderr=False
        )
        self._footer = footer
        self._last: Status | None = None

    def write(self, status: Status) -> None:
        self._last = status
        self._live.start()
        self._live.update(picture(status, *self._console.size, self._footer), refresh=True)

    def close(self) -> None:
        self._live.stop()
        if self._last:
            self._console.print(picture(self._last, *self._console.size))
