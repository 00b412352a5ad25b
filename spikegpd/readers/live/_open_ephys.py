"""The ZMQ Interface plugin of the Open Ephys GUI.

The plugin publishes each channel of each block as three frames: "DATA", a JSON header and float32
samples in µV. It expects a heartbeat on the next port. Lost data can be detected only from
`sample_num`, since `message_num` also counts events and can restart.
"""

import json
import re
import time
import uuid
from typing import Any

import numpy as np

from spikegpd._support.imports import optional
from spikegpd._support.types import Array
from spikegpd.errors import SpikeGPDError, logger, some, warn
from spikegpd.readers._names import channel_indices
from spikegpd.readers.live._source import PATIENCE_SECONDS, Chunk, LiveSource
from spikegpd.settings import MAX_CHANNELS, ReaderSettings, flag

HEARTBEAT_SECONDS = 2.0
MAX_MESSAGE_BYTES = 1 << 24
QUEUED_MESSAGES = 100_000
NO_ELECTRODE = re.compile(r"(.*[_ -])?(ADC|AUX)\d*$|.*SYNC")


def _listed(wires: dict[str, str], numbers: list[str]) -> str:
    """Channel numbers for a message, each with its name in the GUI.

    An older plugin sends no names, so the usual one is suggested: CH1 for channel 0.
    """
    return some([f"{n} ({wires[n] or f'likely CH{int(n) + 1}'})" for n in numbers], 32)


class OpenEphys(LiveSource):
    unit = "uV"

    def __init__(self, address: str, settings: ReaderSettings) -> None:
        super().__init__(settings, ("stream",))
        self._zmq = zmq = optional("zmq", "zmq")
        parts = re.fullmatch(r"(tcp://[\w.-]+):(\d+)/?", address)
        if not parts or not 0 < int(parts[2]) < 65535:
            raise SpikeGPDError(f"{address} is no address. Give one such as tcp://localhost:5556.")
        self.description = "the Open Ephys ZMQ Interface"
        self._context = zmq.Context()
        self._context.setsockopt(zmq.LINGER, 0)
        self._context.setsockopt(zmq.MAXMSGSIZE, MAX_MESSAGE_BYTES)
        self._data, self._pulse = self._context.socket(zmq.SUB), self._context.socket(zmq.REQ)
        self._data.setsockopt(zmq.RCVHWM, QUEUED_MESSAGES)
        self._data.subscribe(b"DATA")
        self._data.connect(f"{parts[1]}:{parts[2]}")
        self._pulse.setsockopt(zmq.REQ_RELAXED, 1)  # a lost reply must not block the next beat
        self._pulse.connect(f"{parts[1]}:{int(parts[2]) + 1}")
        self._greeting = {"application": "spikegpd", "uuid": str(uuid.uuid4()), "type": "heartbeat"}
        self._settings, self._stream = settings, settings.stream
        self._last_beat = -HEARTBEAT_SECONDS
        self._channels: list[int] = []
        #: What the plugin calls each channel, if it says
        self._wires: dict[int, str] = {}
        self._blocks: dict[int, dict[int, Array]] = {}
        self._position = 0

    def read(self) -> Chunk | None:
        self._beat()
        deadline = time.monotonic() + PATIENCE_SECONDS
        while (chunk := self._whole_block()) is None and time.monotonic() < deadline:
            if self._data.poll(1000 * PATIENCE_SECONDS):
                self._receive(self._data.recv_multipart())
        return chunk

    def chosen(self, settings: ReaderSettings) -> list[str] | None:
        """The channels to search, as the plugin's numbers from 0 (CH1 is 0). None means all."""
        wires = {str(c): self._wires[c] for c in self._channels}
        wanted = settings.channels
        if wanted is not None:
            numbers = {wire: number for number, wire in wires.items()}
            if unknown := [word for word in wanted if not word.isdecimal() and word not in numbers]:
                raise SpikeGPDError(
                    f"Open Ephys sends no channel {unknown[0]!r}. Choose from: {_listed(wires, list(wires))}."
                )
            words = [word if word.isdecimal() else numbers[word] for word in wanted]
            wanted = [self.channel_names[c] for c in channel_indices(self.channel_names, words)]
        elif settings.probe is None:
            wanted = [
                number for number, wire in wires.items() if not NO_ELECTRODE.match(wire)
            ] or None
            if others := [number for number in wires if number not in (wanted or wires)]:
                logger.info(
                    f"Left out {_listed(wires, others)}. To search them, give {flag('channels')}."
                )
        logger.info(f"Taking the channels {_listed(wires, wanted or list(wires))}.")
        return wanted

    def close(self) -> None:
        self._context.destroy()

    def _beat(self) -> None:
        if time.monotonic() - self._last_beat >= HEARTBEAT_SECONDS:
            self._last_beat = time.monotonic()
            if self._pulse.poll(0):
                self._pulse.recv()
            if self._pulse.poll(0, self._zmq.POLLOUT):
                self._pulse.send_json(self._greeting)

    def _receive(self, frames: list[bytes]) -> None:
        try:
            content: dict[str, Any] = json.loads(frames[1])["content"]
            channel, start = int(content["channel_num"]), int(content["sample_num"])
            rate, samples = float(content["sample_rate"]), np.frombuffer(frames[2], "<f4")
            sound = len(samples) == int(content["num_samples"]) and 0 <= start < 2**53
        except (ValueError, KeyError, IndexError, TypeError, OverflowError, RecursionError):
            sound = False
        if not sound or not 0 <= channel < MAX_CHANNELS:
            warn(
                "A message from Open Ephys could not be read; its block counts as lost.",
                self.warnings,
            )
            return
        stream = str(content.get("stream", self._stream))
        self._stream = self._stream or stream
        if stream != self._stream:
            warn(
                f"The stream {stream!r} is ignored; choose it with {flag('stream')}.", self.warnings
            )
        elif len(samples):
            self._wires.setdefault(channel, str(content.get("channel_name", "")))
            self._store(channel, start, rate, samples)

    def _store(self, channel: int, start: int, rate: float, samples: Array) -> None:
        expected = self._settings.sampling_rate or getattr(self, "sampling_rate", rate)
        if not abs(rate - expected) <= 1e-6 * expected:
            raise SpikeGPDError(
                f"Open Ephys sends {rate:g} Hz, not {expected:g} Hz. Start again with its rate."
            )
        self.sampling_rate = rate
        if self._channels and channel not in self._channels:
            warn(f"Channel {channel} joined the stream late, and is ignored.", self.warnings)
        elif start < self._position:
            raise SpikeGPDError(
                "The sample numbers of Open Ephys went back, as when acquisition restarts. Start "
                "this command again for the new acquisition."
            )
        else:
            self._blocks.setdefault(start, {})[channel] = samples

    def _whole_block(self) -> Chunk | None:
        """The oldest complete block, or None. An incomplete one is dropped if a later one began."""
        if not self._channels and len(self._blocks) > 2:  # the first block may lack channels
            self._channels = sorted({c for block in self._blocks.values() for c in block})
            self.channel_names = tuple(map(str, self._channels))
            logger.info(
                f"Open Ephys sends {len(self._channels)} channels at {self.sampling_rate:g} Hz."
            )
            if self._settings.n_channels not in (None, len(self._channels)):
                raise SpikeGPDError(
                    f"Open Ephys sends {len(self._channels)} channels. Leave out {flag('n_channels')}."
                )
        while self._channels and self._blocks:
            start = min(self._blocks)
            block = self._blocks[start]
            if len(block) == len(self._channels) and len({len(row) for row in block.values()}) == 1:
                samples = np.column_stack([block[c] for c in self._channels])
                del self._blocks[start]
                self._position = start + len(samples)
                return Chunk(start, samples)
            if len(self._blocks) == 1:
                break
            del self._blocks[start]
        return None
