"""Makes the board on the port our gateway, or finds out why it cannot be."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from rangeslot import timing
from rangeslot.coordinator import advice, planning, roll_call
from rangeslot.coordinator.network import Network, board_id, board_key_id, stored_radio
from rangeslot.coordinator.requests import Requests
from rangeslot.coordinator.roll_call import RollCall
from rangeslot.errors import InputError
from rangeslot.radio import RadioSettings
from rangeslot_protocol.message import Message, ProtocolError

_PATIENCE = 32  # answers, one a superframe: time to join the other gateway, and for that to stand down


class Claim:
    """`trouble` ends a sentence about the gateway while that cannot be used. `kind` is the command to claim with.

    `on_asked(hello)` is called when the command is queued, `on_granted()` when the board has agreed, and `on_lost()`
    whenever all that is void.
    """

    def __init__(
        self,
        kind: str,
        network: Network,
        requests: Requests,
        emit: Callable[..., None],
        on_asked: Callable[[Any], None],
        on_granted: Callable[[], None],
        on_lost: Callable[[], None],
    ) -> None:
        self.hello: Any = None
        self.trouble: str | None = None
        self.held = self.pending = False
        self.first_slot_ps = 0
        self.roll_call: RollCall | None = None
        self._kind = kind
        self._network = network
        self._requests = requests
        self._emit = emit
        self._on_asked, self._on_granted, self._on_lost = on_asked, on_granted, on_lost
        self._objection: str | None = None  # stands until the board restarts
        self._calling = False

    def forget_board(self) -> None:
        self.hello = self.trouble = self._objection = None
        self.drop()

    def drop(self) -> None:
        self._requests.clear()
        self.held = self.pending = self._calling = False
        self.roll_call = None
        self._on_lost()

    def fail(self, trouble: str) -> None:
        self._set_trouble(trouble)
        self.drop()

    def note_hello(self, hello: Any, restarted: bool) -> None:
        self.hello = hello
        if restarted:
            self._objection = None
        if trouble := advice.radio_fault(hello) or self._objection or self._key_mismatch():
            self.fail(trouble)
        elif restarted or ((self.held or self._calling) and not hello.gateway):
            self.drop()
        if not trouble and not self.pending:
            self.trouble = None

    def ask(self) -> None:
        """Unless we have asked already, or know that it is no use."""
        if self.trouble or self.held or self.pending:
            return
        network, hello = self._network, self.hello
        try:
            stored = RadioSettings(**stored_radio(hello))
        except InputError:
            stored = None
        wanted = network.options.radio or stored
        if wanted is None:
            return self._object(advice.refuses("claim"))
        name = network.options.names.get(board_id(hello.profile), board_id(hello.profile))
        if objection := roll_call.lacking(wanted, {name: hello.abilities}):
            return self._object(objection)
        network.radio = wanted
        if stored and self._kind == "claim" and roll_call.needed(network.options, stored, wanted):
            self.roll_call = RollCall(network.options, self._requests, hello)
            self._send(stored, self._on_called)
        elif self._send(wanted, self._on_answer):
            self._on_asked(hello)

    def take(self, message: Message) -> None:
        """Any message that comes while the claim is pending."""
        if self._requests.refusals >= _PATIENCE:
            self._set_trouble(advice.other_gateway(self.hello.network))
        if not (self._calling and self.roll_call):
            return
        self.roll_call.take(message)
        if self.roll_call.over:
            self._calling = False
            if objection := self.roll_call.objection(self._network.radio):
                self._object(objection)
            elif self._send(self._network.radio, self._on_answer):
                self._on_asked(self.hello)

    def _send(self, radio: RadioSettings, on_ack: Callable[[Any], None]) -> bool:
        network, profile = self._network, self.hello.profile
        pace = timing.Pace(profile.access_us, profile.compute_us)
        self.first_slot_ps = network.slot_ps(pace, radio)
        body = {
            "radio": asdict(radio),
            "radius": timing.ps_to_ticks(timing.flight_ps(network.options.radius_m)),
            "timetable": planning.rest(self.first_slot_ps).timetable,
        }
        try:
            self._requests.add(self._kind, body, on_ack)
        except ProtocolError:
            self._object(advice.refuses("claim"))
            return False
        self.pending = True
        return True

    def _on_called(self, ack: Any) -> None:
        if ack.result == "done":
            self._calling, self.trouble = True, None
        else:
            self._on_answer(ack)

    def _on_answer(self, ack: Any) -> None:
        if ack.result == "done":
            self.held, self.pending = True, False
            self.trouble = self.roll_call = None
            self._on_granted()
        elif ack.result == "invalid":
            self._object(advice.refuses("claim"))
        else:
            self.drop()

    def _key_mismatch(self) -> str | None:
        ours, theirs = self._network.options.key_id, board_key_id(self.hello)
        return advice.other_key(ours, theirs) if ours != theirs and self._kind == "claim" else None

    def _object(self, objection: str) -> None:
        self._objection = objection
        self.fail(objection)

    def _set_trouble(self, trouble: str) -> None:
        if trouble != self.trouble:
            self._emit("link", state="fault", message=f"the gateway {trouble}")
        self.trouble = trouble
