"""A checked scenario. A single link is a network of one user."""

from dataclasses import dataclass, replace

from streamproc.channels.fading import Fading
from streamproc.mimo.algebra import trace
from streamproc.modulation.qam import Qam
from streamproc.values import Complex, as_number

LINK, INTERFERENCE, MULTIPLE_ACCESS, BROADCAST = "link", "interference", "multiple-access", "broadcast"
AUTO, GAUSSIAN = "auto", "gaussian"
SNR_RANGE_DB = 200

Source = Complex | Fading  # a matrix, a stack or a model
Path = tuple[int, int]  # the receiver's user and the transmitter's, from 0


@dataclass(frozen=True, eq=False)
class Member:
    noise: Complex  # background only
    root: Complex | None  # of the covariance, if the user gave one
    power: float
    weight: float
    modulation: Qam | tuple[Qam, ...] | str


@dataclass(frozen=True, eq=False)
class Network:
    kind: str
    users: list[Member]
    channels: dict[Path, Source]
    power: float  # what an SNR refers to: the first user's, or a broadcast's budget
    primaries: list[tuple[Complex, float]]  # channel and limit
    scheme: str
    target_ber: float
    coherence: int | None  # none if nothing changes
    csi_error: float

    def at_snr(self, snr_db: float) -> "Network":
        """With all background noise scaled by the one factor that gives the first user this SNR."""
        ratio = 10 ** (as_number("snr", snr_db, -SNR_RANGE_DB, SNR_RANGE_DB) / 10)
        noise = self.users[0].noise
        factor = (self.power or 1) / ratio / float(trace(noise) / len(noise))
        return replace(self, users=[replace(user, noise=user.noise * factor) for user in self.users])

    def path(self, receiver: int, sender: int) -> Path:
        """The key of the channel that carries one user's signal to another's receiver."""
        shared = {MULTIPLE_ACCESS: (sender, sender), BROADCAST: (receiver, receiver)}
        return shared.get(self.kind, (receiver, sender))

    def heard(self, user: int) -> list[int]:
        """The users whose signals this one treats as noise."""
        if self.kind == INTERFERENCE:
            return [
                other for other in range(len(self.users)) if other != user and (user, other) in self.channels
            ]
        return list(range(user + 1, len(self.users)))

    def cancelled(self, user: int) -> list[int]:
        """The users whose signals are taken out of this one's, at the receiver or in advance."""
        return [] if self.kind == INTERFERENCE else list(range(user))

    @property
    def optimized(self) -> bool:
        """Whether covariances come from a search, which is far slower than water-filling."""
        return (self.kind != LINK or bool(self.primaries)) and any(user.root is None for user in self.users)

    @property
    def stack_length(self) -> int | None:
        """The length of the longest stack of channels, if there is one."""
        stacks = [len(h) for h in self.channels.values() if not isinstance(h, Fading) and h.ndim == 3]
        return max(stacks, default=None)
