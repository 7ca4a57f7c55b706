"""A coordinator with no port: the test speaks for the gateway, one message at a time."""

from rangeslot import timing
from rangeslot.coordinator.core import Coordinator
from rangeslot.coordinator.network import COUNTERS
from rangeslot.coordinator.options import Options
from rangeslot.radio import RadioSettings
from rangeslot_protocol import air, wire
from rangeslot_protocol.fields import NO_RANGE
from rangeslot_protocol.framing import Deframer

SUPERFRAME_S = 0.1


def profile(number, token=None, **changes):
    identity = bytes([0xAA] * 5 + [number, 0, 0, 1, 2, 3, number])
    token = 1000 + number if token is None else token
    usual = {"protocol": 1, "restart": "power", "false_starts": 0, "access_us": 60, "compute_us": 200}
    return {**usual, "identity": identity, "token": token, "payload_bytes": 0, **changes}


def name(number):
    return f"aaaaaaaaaa{number:02x}"


class ScriptedGateway:
    """Boards stand on a line, 5 m apart. `obey` answers as sound firmware does; the other methods send one message."""

    def __init__(self, boards=3, **options):
        self.coordinator = Coordinator(Options(**{"scheduler": "ca", **options}), effort=0.01)
        self.now_s = 0.0
        self.events, self.commands = [], []
        self.profiles = {address: profile(address) for address in range(boards)}
        self.claimed, self.session, self.version, self.dropped, self.due = False, 7, 0, 0, 0
        self.timetable, self.delays, self._staged = None, {}, {}
        self.abilities, self.has_rate, self.ranges = {}, True, None  # by address; without any, the first release
        self.service_us = 250
        self.coordinator.connect(0.0)

    def feed(self, data):
        self.coordinator.receive(data, self.now_s)
        self.events += self.coordinator.take_events()

    def say(self, kind, body):
        self.feed(wire.encode(kind, body))

    def wait(self, seconds):
        self.now_s += seconds
        self.coordinator.advance(self.now_s)
        self.events += self.coordinator.take_events()

    def listen(self):
        """The command that the host sends now, if any."""
        command = next((wire.decode(packet) for packet in Deframer().feed(self.coordinator.output())), None)
        self.commands += [command] if command else []
        return command

    def hello_body(self, **changes):
        pins = dict(zip(("sck", "mosi", "miso", "cs", "irq", "reset"), (18, 23, 19, 4, 34, 27), strict=True))
        return {
            **{"profile": self.profiles[0], "id_bytes": 6, "gateway": int(self.claimed), "fault": "none", "pins": pins},
            **{"device_id": bytes.fromhex("3001cade"), "network": 1, "radio": vars(RadioSettings())},
            **{"antenna_delay": 0, "bad_settings": 0, "abilities": self.abilities.get(0), **changes},
        }

    def hello(self, **changes):
        self.say("hello", self.hello_body(**changes))

    def ack(self, command, result="done"):
        self.say("ack", {"sequence": command.header.sequence, "result": result, "version": self.version})

    def tick_body(self):
        members = sum(1 << address for address in self.profiles).to_bytes(8, "little")
        return {
            **{"number": 1, "period": timing.ps_to_grid(10**11), "session": self.session, "version": self.version},
            **{"members": members, "dropped": self.dropped, "cycle": 1_000_000 if self.version else 0},
            **{"fire_count": 0, "fire_squares": 0, "fire_max": 0},
        }

    def member_body(self, address):
        return {"address": address, "profile": self.profiles[address], "flight": 1066 * address}

    def running_body(self):
        delays = [{"delay": self.delays.get(address, 2**30 - 1)} for address in range(max(self.profiles) + 1)]
        return {
            "version": self.version,
            "timetable": self.timetable,
            "first": 0,
            "delays": delays,
            "ranges": self.ranges,
        }

    def telemetry_body(self, address, share=1.0):
        links = [
            {"range_mm": 5000 * abs(peer - address) or NO_RANGE, "heard": round(self.due * share) % 65536}
            for peer in range(max(self.profiles) + 1)
        ]
        return {
            **{"token": self.profiles[address]["token"] & 0xFFFF, "held": self.version, "counted": self.version},
            **{
                "due": self.due,
                "sent": self.due % 65536,
                "service_us": self.service_us,
                "busy_us": self.service_us + 150,
                "antenna_delay": 0,
            },
            **{"counters": dict.fromkeys(COUNTERS, 0), "first": 0, "links": links},
            **({"paused": 0, "abilities": self.abilities[address]} if self.abilities.get(address) else {}),
        }

    def forward(self, kind, body, source):
        self.say("frame", {"frame": air.encode(kind, body, network=1, source=source, session=self.session)})

    def obey(self, command):
        if command.kind == "greet":
            return self.hello()
        if command.kind == "claim":
            self.claimed = True
        elif not self.claimed:
            return self.ack(command, "not_gateway")
        elif command.kind == "delays":
            self._staged |= {at: entry.delay for at, entry in enumerate(command.body.delays, command.body.first)}
        elif command.kind == "commit":
            self.version, self.timetable, self.due = self.version % 255 + 1, command.body.timetable, 0
            self.delays, self._staged, self.ranges = self._staged, {}, command.body.ranges
        elif command.kind == "speed" and not self.has_rate:
            return self.ack(command, "invalid")
        self.ack(command)
        if command.kind == "describe":
            for address in self.profiles:
                if int.from_bytes(command.body.members, "little") >> address & 1:
                    self.say("member", self.member_body(address))
            if command.body.schedule and self.version:
                self.say("running", self.running_body())

    def superframe(self, share=1.0, obey=True):
        self.wait(SUPERFRAME_S)
        if self.claimed:
            self.say("tick", self.tick_body())
            self.due += 100
            for address in self.profiles if self.version or self.abilities else ():
                self.forward("telemetry", self.telemetry_body(address, share), address)
        if job := self.coordinator.take_job():
            try:
                plan = job()
            except ValueError as error:
                plan = error
            self.coordinator.finish_job(plan)
        command = self.listen()
        if command and obey:
            self.obey(command)
        return command

    def run(self, seconds, **options):
        for _ in range(round(seconds / SUPERFRAME_S)):
            self.superframe(**options)

    @property
    def settled(self):
        network = self.coordinator.network
        running = network.running
        members = {address: member.profile.identity for address, member in network.members.items()}
        if members != {address: board["identity"] for address, board in self.profiles.items()}:
            return False
        planned = running and running.purpose == "planned" and running.version == self.version
        return bool(self.coordinator.ready and planned and running.delays.keys() == members.keys())

    def settle(self, within_s=20):
        end_s = self.now_s + within_s
        self.superframe()
        while not self.settled:
            assert self.now_s < end_s, [event for event in self.events if event.kind not in ("stats", "ranges")][-8:]
            self.superframe()
        return self

    def restart_host(self, **options):
        self.coordinator = Coordinator(Options(**{"scheduler": "ca", **options}), effort=0.01)
        self.coordinator.connect(self.now_s)
        self.events, self.commands = [], []

    def reboot(self):
        self.profiles[0] = profile(0, self.profiles[0]["token"] + 1, restart="watchdog")
        self.claimed, self.version, self.dropped, self.session = False, 0, 0, self.session % 254 + 1

    def of(self, kind, **keys):
        return [event.data for event in self.events if event.kind == kind and keys.items() <= event.data.items()]
