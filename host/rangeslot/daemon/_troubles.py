"""What it means when boards, links or ranges are lacking, and what to check. One message covers all of a cause."""

from collections.abc import Sequence
from dataclasses import dataclass

Item = tuple[str, ...]  # a board's name, or a pair's: the sender first, where that matters

_NAMED = 6  # in a message; the event's `boards` has them all
_SETTINGS = "power, reach to the gateway (both ways), network id, radio settings and network key"


@dataclass(frozen=True)
class _Words:
    """`item` words one board or pair. In `one` and `many`, {} stands for the items."""

    item: str
    one: str
    many: str
    cure: str
    over: str


CAUSES = {
    "missing": _Words(
        "{0}",
        "board {} has not joined",
        "boards {} have not joined",
        f"check the {_SETTINGS}. Plug a board in and run `rangeslot ports` to learn more.",
        "no longer missing",
    ),
    "lost": _Words(
        "{0}",
        "board {} has left and not come back",
        "boards {} have left and not come back",
        "check the power, and the reach to the gateway (both ways). After a new flash, check the network id, radio "
        "settings and network key with `rangeslot ports`.",
        "back in the network",
    ),
    "unsteady": _Words(
        "{0}",
        "board {} keeps leaving and joining",
        "boards {} keep leaving and joining",
        "the link to the gateway is poor, so shorten or clear the path, or try a lower --rate.",
        "steady again",
    ),
    "mute": _Words(
        "{0}",
        "board {} has joined but does not answer the gateway",
        "boards {} have joined but do not answer the gateway",
        "too few beacons get through, so shorten or clear the path, and check the antenna and the supply.",
        "answering again",
    ),
    "no_slot": _Words(
        "{0}",
        "board {} has no slot in the schedule, and so no range",
        "boards {} have no slot in the schedule, and so no ranges",
        "see any warning about planning, or try fewer boards, a faster --rate, a smaller --radius or another "
        "--scheduler.",
        "in the schedule",
    ),
    "isolated": _Words(
        "{0}",
        "board {} is in reach of the gateway alone",
        "boards {} are in reach of the gateway alone",
        "check the antenna, and shorten or clear the paths to the other boards.",
        "in reach of other boards again",
    ),
    "unheard": _Words(
        "{0}",
        "no board but the gateway hears {}",
        "no board but the gateway hears {}",
        "check the sender's antenna, supply and transmit power, and that its hook is quick.",
        "heard again",
    ),
    "deaf": _Words(
        "{0}",
        "board {} hears no board but the gateway",
        "boards {} hear no board but the gateway",
        "check the antenna, look for a source of noise beside it, and see that its hook is quick.",
        "hearing again",
    ),
    "one_way": _Words(
        "{1} does not hear {0} though {0} hears {1}",
        "{}",
        "{}",
        "a range needs both directions, so check the antennas and the sender's supply, and look for a source of noise "
        "beside the receiver.",
        "no longer one-way",
    ),
    "out_of_reach": _Words(
        "{0} and {1}",
        "{} do not hear each other, so they have no range",
        "these pairs do not hear each other, so they have no range: {}",
        "if you need it, shorten or clear the path, or try a lower --rate.",
        "no longer out of reach",
    ),
    "lossy": _Words(
        "from {0} to {1}",
        "many reports {} are lost",
        "many reports are lost {}",
        "shorten or clear the path, look for another network on this channel, or try a lower --rate.",
        "no longer lossy",
    ),
    "no_range": _Words(
        "{0} and {1}",
        "{} hear each other but have no range",
        "these pairs hear each other but have no range: {}",
        "their readings disagree or are impossible, so look for reflections on a blocked path, and run "
        "`rangeslot calibrate`.",
        "ranging again",
    ),
}


def complaint(cause: str, items: Sequence[Item], strangers: Sequence[str] = ()) -> str:
    """`strangers` are the ids of members that have no name."""
    words = CAUSES[cause]
    fault = (words.one if len(items) == 1 else words.many).format(some([words.item.format(*item) for item in items]))
    hint = f" Or is an id mistyped? These have joined with no name: {some(strangers)}." if strangers else ""
    return f"{fault}{';' if ':' in words.many else ':'} {words.cure}{hint}"


def relief(cause: str, items: Sequence[Item]) -> str:
    return f"{CAUSES[cause].over}: {some([' to '.join(item) for item in items])}."


def some(phrases: Sequence[str]) -> str:
    more = f", and {len(phrases) - _NAMED} more" if len(phrases) > _NAMED else ""
    return ", ".join(phrases[:_NAMED]) + more
