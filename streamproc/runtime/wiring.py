"""Recording which output feeds which input, for a flowgraph or inside a hierarchical block."""

from collections import Counter
from itertools import pairwise

from streamproc.errors import WiringError
from streamproc.runtime.block import Block
from streamproc.runtime.ports import Input, Output, Port


class Wiring:
    """Plain blocks in the order first connected, and the output that feeds each input."""

    def __init__(self) -> None:
        self.blocks: list[Block] = []
        self.feeds: dict[Input, Output] = {}
        self._seen: set[int] = set()

    def connect(self, *chain: Block | Port) -> None:
        for item in chain:
            if not isinstance(item, Block | Port):
                raise WiringError(f"connect takes blocks and ports, not {item!r:.60}")
        for item in chain:
            self._add(_block_of(item))
        for before, after in pairwise(chain):
            self._feed(_output_of(before), _input_of(after))

    def names(self) -> dict[Block, str]:
        """A unique name for each block: Channel, Channel 2, …"""
        counts: Counter[str] = Counter()
        names: dict[Block, str] = {}
        for block in self.blocks:
            base = name = name_of(block)
            while counts[name]:
                counts[base] += 1
                name = f"{base} {counts[base]}"
            counts[name] = 1
            names[block] = name
        return names

    def link_ports(self) -> None:
        """Tell each port what it is connected to."""
        for block in self.blocks:
            for output in block.outputs:
                output.readers = []
        for block in self.blocks:
            for port in block.inputs:
                port.feed = self.feeds.get(port)
                if port.feed:
                    port.feed.readers.append(port)

    def _add(self, block: Block) -> None:
        if id(block) in self._seen:
            return
        self._seen.add(id(block))
        if not isinstance(block, HierBlock):
            self.blocks.append(block)
        elif any(port.block is block for port in (*block.inputs, *block.outputs)):
            raise WiringError(f"{name_of(block)} is hierarchical, so it must expose its inner blocks' ports")
        else:
            for inner in block._wiring.blocks:
                self._add(inner)
            self.feeds.update(block._wiring.feeds)
        if isinstance(block._parent, HierBlock) and block._parent._wiring is not self:
            self._add(block._parent)

    def _feed(self, source: Output, target: Input) -> None:
        if (earlier := self.feeds.setdefault(target, source)) is not source:
            raise WiringError(
                f"{name_of(target.block)}.{target.name} is already fed by {name_of(earlier.block)}, "
                f"so {name_of(source.block)} cannot feed it too"
            )


class HierBlock(Block):
    """A block made of blocks: `connect` them in `__init__`, and `expose` the ports that face outward.

    A flowgraph runs the inner blocks directly, so the grouping costs nothing.
    """

    @property
    def _wiring(self) -> Wiring:
        wiring: Wiring = self.__dict__.setdefault("_inner", Wiring())
        return wiring

    def connect(self, *chain: Block | Port) -> None:
        """Connect inner blocks, as `Flowgraph.connect` does."""
        self._wiring.connect(*chain)
        for item in chain:
            block = _block_of(item)
            while block._parent is not None:  # a port may come from deep inside another hierarchical block
                block = block._parent
            if block is not self:
                block._parent = self

    def expose(self, *ports: Port) -> None:
        """Make inner blocks' ports this block's own inputs and outputs, in order."""
        for port in ports:
            self.connect(port)
        self.inputs += [port for port in ports if isinstance(port, Input)]
        self.outputs += [port for port in ports if isinstance(port, Output)]


def name_of(block: Block) -> str:
    return block.name or type(block).__name__


def _block_of(item: Block | Port) -> Block:
    block: Block = item.block if isinstance(item, Port) else item
    return block


def _output_of(item: Block | Port) -> Output:
    if isinstance(item, Output):
        return item
    block = _block_of(item)
    if not block.outputs:
        raise WiringError(f"{name_of(block)} has no output, so nothing can follow it")
    return block.outputs[0]


def _input_of(item: Block | Port) -> Input:
    if isinstance(item, Input):
        return item
    block = _block_of(item)
    if not block.inputs:
        raise WiringError(f"{name_of(block)} has no input, so nothing can feed it")
    return block.inputs[0]
