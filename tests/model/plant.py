"""A model plant that judges every write as it arrives. It shares no code with the gateway."""

import asyncio
import struct

# Each output's value and flags. Only one of the two maps has HASL.
OUTPUTS = {"hdl": (50, 54), "ldl": (52, 55), "hasl": (70, 72)}
HEARTBEAT, NOTVALID = 60, 0x34
# ON, then net MW, HSL, LSL and the ramp rate. HDL is net MW + 50, and LDL is net MW - 50.
INPUTS = "status,0,uint16,\nnet_mw,2,float32,\nhsl,4,float32,\nlsl,6,float32,\nramp_up,8,float32,\n"
_STATUS_ON = 11


class Plant:
    def __init__(self, on_value, is_mapped):
        self.memory, self.boot, self.beats = bytearray(200), 0, 0
        self.violations, self._on_value, self._is_mapped = [], on_value, is_mapped
        self.net_mw = 300.0
        self.off_until = self.busy_until = self.deaf_until = self.mute_until = 0.0
        self.refused, self.refused_until = None, 0.0
        # The outputs that hold a value of the gateway's.
        self._written = set()
        # A restart that no request met is one that the gateway cannot know of.
        self._unknowably_blank, self.restarted_unseen = set(), False
        self._time = asyncio.get_running_loop().time

    def accepts(self):
        return self._time() >= self.off_until

    def restart(self, seconds):
        """The whole device, with its connections."""
        self.boot, self.off_until = self.boot + 1, self._time() + seconds
        self._blank()
        self._unknowably_blank.clear()

    def restart_behind_the_card(self, seconds):
        """The network card keeps the connection, and answers busy meanwhile."""
        self.busy_until = self._time() + seconds
        self._unknowably_blank |= self._written
        self.restarted_unseen = True
        self._blank()

    def overlook(self, role):
        self._written.discard(role)

    def held(self, role):
        value, flags = OUTPUTS[role]
        return struct.unpack_from(">f", self.memory, 2 * value)[0], self._word(flags)

    def is_left_valid(self, role):
        return role in self._written and self.held(role)[1] != NOTVALID

    def answer(self, frame):
        now = self._time()
        if now < self.deaf_until:
            return None
        function, address, count = struct.unpack_from(">BHH", frame, 7)
        if now < self.busy_until:
            self._unknowably_blank.clear()
            self.restarted_unseen = False
            pdu = bytes([function | 0x80, 6])
        elif now < self.refused_until and address <= self.refused < address + count:
            pdu = bytes([function | 0x80, 4])
        elif function == 3:
            struct.pack_into(">H2x4f", self.memory, 0, _STATUS_ON, self.net_mw, 9000, 0, 10)
            pdu = bytes([3, 2 * count]) + self.memory[2 * address : 2 * (address + count)]
        else:
            self._write(range(address, address + count), frame[13:])
            pdu = frame[7:12]
        reply = frame[:4] + struct.pack(">H", len(pdu) + 1) + frame[6:7] + pdu
        return None if now < self.mute_until else reply

    def _write(self, addresses, data):
        self.memory[2 * addresses.start : 2 * addresses.stop] = data
        for role, (value, flags) in OUTPUTS.items():
            if value in addresses:
                self._written.add(role)
                self._unknowably_blank.discard(role)
                self._on_value(role, self.held(role)[0])
            if flags in addresses and self._word(flags) != NOTVALID:
                self._require(self._is_there(role), f"flags vouch for a blank {role}")
        if HEARTBEAT in addresses:
            self.beats += 1
            for role in OUTPUTS:
                if self._is_mapped(role):
                    self._require(self._is_there(role), f"the heartbeat vouches for a blank {role}")
                else:
                    is_frozen = self.is_left_valid(role)
                    self._require(not is_frozen, f"the heartbeat goes on beside a frozen {role}")

    def _is_there(self, role):
        return role in self._written or role in self._unknowably_blank

    def _require(self, condition, violation):
        if not condition:
            self.violations.append(violation)

    def _blank(self):
        self.memory[:] = bytes(len(self.memory))
        self._written.clear()

    def _word(self, address):
        return struct.unpack_from(">H", self.memory, 2 * address)[0]
