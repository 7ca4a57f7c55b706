"""What boards tell of themselves and of the air, as warnings with a cause and a cure."""

from typing import Any

from rangeslot.coordinator.network import Network, board_id
from rangeslot.coordinator.requests import Requests
from rangeslot.coordinator.warner import Warner
from rangeslot_protocol.fields import MAX_BOARDS
from rangeslot_protocol.message import Message

_NOTHING = {"members": bytes(MAX_BOARDS // 8), "schedule": 0}
_MOST_APART_PPM = 100
_GIVE_KEY = "run `rangeslot flash --key-file` on it with the network's key"
_UNLESS_FOREIGN = "if it is yours; until then it is kept out."

# The ends of sentences that start with a board which is no member.
STANDINGS = {
    "alone": "hears no network: check that a gateway runs within its reach, with the same radio settings.",
    "no_beacon": "hears other boards and no gateway of its own: move it nearer to the gateway, and check that both "
    "have the same network id.",
    "unanswered": "hears a gateway that does not let it join: see that gateway's warnings, and check this board's "
    "antenna and supply, as the gateway may not hear it.",
    "wrong_key": f"has another key than the network: {_GIVE_KEY}, {_UNLESS_FOREIGN}",
    "no_key": f"has no key, and the network has one: {_GIVE_KEY}, {_UNLESS_FOREIGN}",
    "open_network": "has a key, and the network has none: give the gateway that key too, or run "
    "`rangeslot flash --no-key` on this board.",
    "clock": "hears the gateway and cannot follow its clock: check the crystal, supply and temperature of both.",
    "lacks_radio": "has a radio chip that cannot take the network's new settings, so it stays behind: choose settings "
    "that every board can take, such as the defaults.",
}
_RIVAL = (
    "hears a second gateway with this network's id{or_replay}, so their frames collide: restart that one to make it a "
    "node, or give one network another channel and id with `rangeslot flash --channel --network`."
)
_TAKEOVER = (
    "has a host of its own that wants it to be the gateway, and is refused while this host runs: stop one of the two."
)


class Notices:
    def __init__(self, network: Network, warner: Warner, requests: Requests) -> None:
        self._network = network
        self._warner = warner
        self._requests = requests

    def take(self, frame: Message) -> None:
        """The notice of a board that is no member has no seal, so anyone may have sent it."""
        notice, matter = frame.body, str(frame.body.matter)
        member = self._network.members.get(frame.header.source)
        if frame.header.source >= MAX_BOARDS:
            name = self._network.options.names.get(board_id(notice.profile), board_id(notice.profile))
            words = _of_outsider(notice)
        else:
            name = member.name if member else board_id(notice.profile)
            words = self._of_member(notice)
            if matter == "takeover" and self._requests.idle:
                self._requests.add_errand("describe", _NOTHING)  # any command tells the gateway that it has a host
        if words:
            self._warner.warn(name, matter, words)

    def _of_member(self, notice: Any) -> str | None:
        took = f"has a hook.py that takes {notice.value / 1000:.1f} ms"
        keyed = self._network.options.key_id
        return {
            "slow_hook": f"{took}, which widens every slot if it happens at each call, and else costs reports: do slow "
            "work in small steps, or on another board.",
            "idle_hook": f"{took}, which no schedule can fit, so it goes on ranging without the hook: do slow work in "
            "small steps, and flash it again.",
            "rejected": f"has rejected {notice.value} frames that were not sealed with the network's key, or were "
            "repeats. They changed nothing: look for another sender with this network id, and move to another channel "
            "if it costs reports.",
            "rival": _RIVAL.format(or_replay=" and key, or a recording of one" if keyed else ""),
            "takeover": _TAKEOVER,
        }.get(str(notice.matter))


def _of_outsider(notice: Any) -> str | None:
    if notice.matter == "clock" and notice.value >= _MOST_APART_PPM:
        return (
            f"cannot join, as its crystal and the gateway's are {notice.value} ppm apart, and radios are made for 40: "
            "replace it, or the gateway if others fail too."
        )
    return STANDINGS.get(str(notice.matter))
