"""Which pairs of members do not hear each other well, or have no range."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, NamedTuple

from rangeslot.coordinator.feed import LINKS_IN_AN_ANSWER, poll_round_s
from rangeslot.coordinator.network import Network
from rangeslot.daemon._roll import Moment, Roll
from rangeslot.daemon._troubles import Item

_DEAD, _LOSSY = (0.95, 0.85), (0.5, 0.3)  # the loss at which a link comes to count as such, and ceases to
_POOR_S, _POOR_SUPERFRAMES = 2.5, 2
_RANGE_S, _RANGE_SUPERFRAMES, _RANGE_ROUNDS, _RANGE_EVENTS = 5.0, 10, 4, 2.5

_Pair = tuple[str, str]


class _Ways(NamedTuple):
    """Of a pair's two links, by sender and receiver. A dead one is lossy too."""

    lossy: set[_Pair]
    dead: set[_Pair]


@dataclass
class _Spell:
    """A pair has had these poor `ways` since a moment, at which each of its boards had given so many answers."""

    ways: _Ways
    verdict: _Ways  # the last that lasted: a stretch in which a link dies or heals looks merely lossy
    since: Moment
    of_a: int
    of_b: int


class Pairs:
    """`ranges_m` is for the owner to set, from each `ranges` event."""

    def __init__(self, network: Network, roll: Roll) -> None:
        self.ranges_m: Mapping[str, Mapping[str, float]] = {}
        self._network = network
        self._roll = roll
        self._gateway: str | None = None
        self._culprits: dict[str, str] = {}  # causes, by name
        self._sound: set[_Pair] = set()  # by names in order, as are the next two
        self._spells: dict[_Pair, _Spell] = {}
        self._rangeless_since: dict[_Pair, Moment] = {}

    def findings(self, stats: Mapping[str, Any]) -> Iterator[tuple[str, Item]]:
        """Each cause, with its board or pair. Call it with each `stats` event."""
        boards = stats["boards"]
        self._gateway = next((name for name, board in boards.items() if not board["address"]), None)
        self._sort_links(boards, stats["link_loss"])
        before = self._culprits
        culprits = self._culprits = dict(self._find_culprits(sorted(boards.keys() - {self._gateway})))
        if healing := before.keys() - culprits.keys():  # their links come back one by one: judge the rest anew
            self._spells = {pair: spell for pair, spell in self._spells.items() if healing.isdisjoint(pair)}
        dead = self._dead()
        lossy = {way for spell in self._spells.values() if not spell.verdict.dead for way in spell.verdict.lossy}
        yield from ((cause, (name,)) for name, cause in culprits.items())
        for a, b in sorted(dead):
            if self._gateway not in (a, b) and (a in culprits or b in culprits):
                continue
            if (b, a) not in dead:
                yield "one_way", (a, b)
            elif a < b:
                yield "out_of_reach", (a, b)
        yield from (("lossy", way) for way in sorted(lossy))
        yield from (("no_range", pair) for pair in self._rangeless())

    def is_well(self, cause: str, item: Item) -> bool:
        """A trouble is not over because a worse one hides it, or because its links have yet to be measured again."""
        if len(item) == 1:
            return any(item[0] in pair and self._gateway not in pair for pair in self._sound)
        pair = min(item), max(item)
        return pair in self._sound and not (cause == "no_range" and pair in self._rangeless_since)

    def _sort_links(self, boards: Mapping[str, Any], loss: Mapping[str, Mapping[str, float]]) -> None:
        now = self._roll.now
        answers = {name: self._roll.answers_of(board["id"]) for name, board in boards.items()}
        span = max(board["address"] for board in boards.values()) + 1
        a_round = math.ceil(span / LINKS_IN_AN_ANSWER)
        spells, self._sound = {}, set()
        for a, b in combinations(sorted(boards), 2):
            losses = {(x, y): loss[x][y] for x, y in ((a, b), (b, a)) if y in loss[x]}
            before = self._spells.get((a, b))
            verdict = before.verdict if before else _Ways(set(), set())
            ways = _Ways(
                {way for way, share in losses.items() if share >= _LOSSY[way in verdict.lossy]},
                {way for way, share in losses.items() if share >= _DEAD[way in verdict.dead]},
            )
            if ways.lossy:
                spell = _Spell(ways, verdict, now, answers[a], answers[b])
                if before and before.ways.dead == ways.dead and (ways.dead or before.ways == ways):
                    spell = replace(before, ways=ways)
                # Both must have told again, or a board that has just lost its power would look like a one-way link.
                retold = len(losses) == 2 and min(answers[a] - spell.of_a, answers[b] - spell.of_b) >= a_round
                if retold and now.past(spell.since, _POOR_S, _POOR_SUPERFRAMES):
                    spell.verdict = ways
                spells[a, b] = spell
            elif len(losses) == 2:
                self._sound.add((a, b))
        self._spells = spells

    def _dead(self) -> set[_Pair]:
        return {way for spell in self._spells.values() for way in spell.verdict.dead}

    def _find_culprits(self, nodes: list[str]) -> Iterator[tuple[str, str]]:
        """Boards with no link at all in one direction. The gateway's links do not count, as every member has them.

        A board's links are confirmed one by one, so the first that is speaks for the rest.
        """
        dead = self._dead()
        suspect = dead.union(*(spell.ways.dead for spell in self._spells.values()))
        for name in nodes if len(nodes) > 2 else ():
            sent = {(name, peer) for peer in nodes if peer != name}
            received = {(peer, name) for _, peer in sent}
            unheard, deaf = sent <= suspect, received <= suspect
            if (unheard and sent & dead) or (deaf and received & dead):
                yield name, "isolated" if unheard and deaf else "unheard" if unheard else "deaf"

    def _rangeless(self) -> list[_Pair]:
        network, now = self._network, self._roll.now
        lacking = sorted((a, b) for a, b in self._sound if b not in self.ranges_m.get(a, {}))
        self._rangeless_since = {pair: self._rangeless_since.get(pair, now) for pair in lacking}
        round_s = poll_round_s(network.running) if network.running else 0.0
        wait_s = max(_RANGE_S, _RANGE_ROUNDS * round_s, _RANGE_EVENTS / network.options.hz)
        return [pair for pair, since in self._rangeless_since.items() if now.past(since, wait_s, _RANGE_SUPERFRAMES)]
