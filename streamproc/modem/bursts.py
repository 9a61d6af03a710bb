"""What the modem's blocks tell each other: tags along the stream, and feedback against it."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import TypeVar

from streamproc.modem.design import ModemDesign
from streamproc.modem.ofdm import SYMBOLS
from streamproc.runtime.block import Block
from streamproc.values import Array

Note = TypeVar("Note")


@dataclass
class Feedback:
    """All that passes between the two ends other than as sound. No data does."""

    amplitude: float  # the RMS level of training, where full scale is 1
    design: ModemDesign | None = None  # `None` asks for training
    ended: bool = False  # the receiver wants no more
    delivered: set[int] = field(default_factory=set)  # a file's packets that need no resending
    reference: dict[int, Array] = field(default_factory=dict)  # recent bursts' labels, for the meter alone


@dataclass(frozen=True)
class Sent:
    number: int
    design: ModemDesign | None  # `None` in training


@dataclass(frozen=True)
class Heard:
    number: int
    training: bool
    start: float  # in samples of the recording
    steady: bool  # the markers on both sides were where the clock puts them
    anchor: int  # the number of the marker against which it was timed, which sets the phase of H


@dataclass(frozen=True)
class Decoded:
    heard: Heard
    design: ModemDesign
    lost: Array  # (SYMBOLS,): those that a dropout hit


def tag_burst(block: Block, position: int, note: object) -> None:
    block.add_tag(position, type(note).__name__.lower(), note)


def bursts_of(block: Block, kind: type[Note]) -> Iterator[tuple[Note, slice]]:
    """In `process`: the frame's bursts that have a tag of this kind, each with its columns."""
    for tag in block.tags:
        if isinstance(tag.value, kind):
            first = tag.position - block.position
            yield tag.value, slice(first, first + SYMBOLS)
