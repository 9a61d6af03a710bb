"""A graph as DOT or Mermaid text."""

from streamproc.runtime.wiring import Wiring


def to_dot(wiring: Wiring) -> str:
    def quoted(text: str) -> str:
        return '"' + text.replace("\\", "\\\\").replace('"', '\\"').replace("&", "&amp;") + '"'

    names, edges = parts_of(wiring)
    lines = [f"b{k} [label={quoted(name)}];" for k, name in enumerate(names)]
    lines += [f"b{a} -> b{b} [label={quoted(label)}];" for a, b, label in edges]
    return "\n  ".join(["digraph flowgraph {", "rankdir=LR;", "node [shape=box];", *lines]) + "\n}"


def to_mermaid(wiring: Wiring) -> str:
    def quoted(text: str) -> str:
        return '"' + "".join(f"#{ord(c)};" if c in '"#<>&`' else c for c in text) + '"'

    names, edges = parts_of(wiring)
    lines = [f"b{k}[{quoted(name)}]" for k, name in enumerate(names)]
    lines += [f"b{a} -->{f'|{quoted(label)}|' if label else ''} b{b}" for a, b, label in edges]
    return "\n  ".join(["flowchart LR", *lines])


def _one_line(text: str) -> str:
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def parts_of(wiring: Wiring) -> tuple[list[str], list[tuple[int, int, str]]]:
    """Block names, and edges labelled with the ports that are not their block's first."""
    index = {block: k for k, block in enumerate(wiring.blocks)}
    edges = []
    for target, source in wiring.feeds.items():
        named = [
            port.name
            for port in (source, target)
            if port not in port.block.inputs[:1] + port.block.outputs[:1]
        ]
        edges.append((index[source.block], index[target.block], _one_line(" → ".join(named))))
    return [_one_line(name) for name in wiring.names().values()], edges
