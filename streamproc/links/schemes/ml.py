"""Maximum-likelihood detection. It sends as `mmse` does, and shows that scheme's estimates in plots."""

from dataclasses import dataclass, replace
from typing import ClassVar

from streamproc.links.payloads.base import Payload
from streamproc.links.schemes.linear import Linear, effective_channel, equalized, whitened
from streamproc.links.wires import Wires
from streamproc.mimo.transceiver import Transceiver
from streamproc.runtime.ports import Output
from streamproc.values import Array


@dataclass(frozen=True)
class MaximumLikelihood(Linear):
    joint: ClassVar[bool] = True

    def design(self, channel: Array, noise: Array, root: Array | None, power: float) -> Transceiver:
        return replace(Linear("mmse").design(channel, noise, root, power), scheme=self.name)

    def receive(self, wires: Wires, user: int, received: Output, payload: Payload) -> Output:
        if not wires.first.transceivers[user].streams:
            return super().receive(wires, user, received, payload)
        white = whitened(wires, user, received)
        payload.detect(white, effective_channel(wires, user))
        return equalized(wires, user, white)
