"""A layered drawing of a directed graph with cycles, after Sugiyama, Tagawa and Toda (1981).

Boxes take the even layers. Each link passes through a point in every layer that it crosses, and one of those
points, in an odd layer, makes room for its label. Positions are `along` the flow and `across` it.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations, pairwise

_SWEEPS = 8
_RELAXATIONS = 40


@dataclass(eq=False)
class Node:
    """A box, or a point on a link. `length` is its size along the flow and `breadth` its size across."""

    length: float = 0.0
    breadth: float = 0.0
    is_box: bool = False
    layer: int = 0
    along: float = 0.0
    across: float = 0.0
    #: The neighbours in the layers before and after, each with the pull of the link between.
    before: list[tuple[Node, float]] = field(default_factory=list, repr=False)
    after: list[tuple[Node, float]] = field(default_factory=list, repr=False)


@dataclass(eq=False)
class Link:
    """The heaviest links are kept straightest. A link that is not `binding` does not decide layers."""

    source: Node
    target: Node
    label: Node
    weight: float = 1.0
    binding: bool = True
    path: list[Node] = field(default_factory=list)


def _assign_layers(boxes: Sequence[Node], links: Sequence[Link]) -> None:
    binding = sorted((link for link in links if link.binding), key=lambda link: -link.weight)
    leaving = {box: [link.target for link in binding if link.source is box] for box in boxes}
    fed = {link.target for link in binding}
    # Depth first from the feeds along the largest flows, so that what points backward is the recycles.
    finished: list[Node] = []
    seen: set[Node] = set()
    for root in sorted([*(link.source for link in binding), *boxes], key=lambda box: box in fed):
        stack = [] if root in seen else [root]
        while stack:
            seen.add(stack[-1])
            unseen = next((box for box in leaving[stack[-1]] if box not in seen), None)
            stack.append(unseen) if unseen else finished.append(stack.pop())
    place = {box: -i for i, box in enumerate(finished)}
    later: dict[Node, list[Node]] = {box: [] for box in boxes}
    earlier: dict[Node, list[Node]] = {box: [] for box in boxes}
    for link in binding:
        first, second = sorted((link.source, link.target), key=place.__getitem__)
        if first is not second:
            later[first].append(second)
            earlier[second].append(first)
    for box in reversed(finished):
        box.layer = max((other.layer + 2 for other in earlier[box]), default=0)
    for box in finished:
        if len(later[box]) > len(earlier[box]):
            box.layer = min(other.layer for other in later[box]) - 2
    for box in boxes:
        if not later[box] and not earlier[box]:
            ends = [end for k in links if box in (k.source, k.target) for end in (k.source, k.target)]
            layers = sorted(end.layer for end in ends if end is not box)
            box.layer = (layers[0] + layers[-1]) // 4 * 2 if layers else 0


def _thread(link: Link) -> None:
    start, end = link.source.layer, link.target.layer
    step = 1 if end >= start else -1
    link.label.layer = start + step
    points = [Node(layer=layer) for layer in range(start + 2 * step, end, step)]
    link.path = [link.source, link.label, *points, link.target]
    for pair in pairwise(link.path):
        upper, lower = sorted(pair, key=lambda node: node.layer)
        # A long link is held straight more firmly than any other.
        pull = link.weight if link.source in pair or link.target in pair else 4.0
        upper.after.append((lower, pull))
        lower.before.append((upper, pull))


def _number(layer: list[Node]) -> None:
    for i, node in enumerate(layer):
        node.across = i


def _crossings(left: Node, right: Node) -> int:
    sides = ((left.before, right.before), (left.after, right.after))
    return sum(a.across > b.across for ours, theirs in sides for a, _ in ours for b, _ in theirs)


def _order(layers: list[list[Node]]) -> list[list[Node]]:
    """Sort each layer by its neighbours' mean place, swap what still crosses, and keep the best sweep."""
    best, fewest = layers, float("inf")
    for layer in layers:
        _number(layer)
    for sweep in range(2 * _SWEEPS):
        for layer in layers[:: -1 if sweep % 2 else 1]:
            means = {}
            for node in layer:
                near = node.after if sweep % 2 else node.before
                means[node] = sum(other.across for other, _ in near) / len(near) if near else None
            # A node with no neighbour on that side keeps its place. Ties turn over, to leave a local minimum.
            movable = [node for node in layer if means[node] is not None][:: -1 if sweep % 4 > 1 else 1]
            moved = iter(sorted(movable, key=lambda node: means[node] or 0.0))
            layer[:] = [node if means[node] is None else next(moved) for node in layer]
            _number(layer)
        for layer in layers * 2:
            for i in range(len(layer) - 1):
                if _crossings(layer[i + 1], layer[i]) < _crossings(layer[i], layer[i + 1]):
                    layer[i : i + 2] = layer[i + 1], layer[i]
                    _number(layer)
        count = sum(_crossings(a, b) for layer in layers for a, b in combinations(layer, 2))
        if count < fewest:
            best, fewest = [list(layer) for layer in layers], count
    return best


def _settle(layer: list[Node], gap: float, sharpness: float) -> None:
    """Move a layer's nodes toward their neighbours as far as their order and sizes allow.

    This is isotonic regression, by pooling adjacent violators. `sharpness` turns the mean of the neighbours
    toward their median, which lines a node up with one of them.
    """
    offsets = [0.0]
    for left, right in pairwise(layer):
        offsets.append(offsets[-1] + (left.breadth + right.breadth) / 2 + gap)
    pools: list[tuple[float, float, int]] = []
    for node, offset in zip(layer, offsets, strict=True):
        near = [(n.across, w / (1 + sharpness * abs(n.across - node.across))) for n, w in node.before + node.after]
        near = near or [(node.across, 1e-3)]
        weight, moment, count = sum(w for _, w in near), sum((x - offset) * w for x, w in near), 1
        while pools and pools[-1][1] / pools[-1][0] > moment / weight:
            other = pools.pop()
            weight, moment, count = weight + other[0], moment + other[1], count + other[2]
        pools.append((weight, moment, count))
    bases = [moment / weight for weight, moment, count in pools for _ in range(count)]
    for node, base, offset in zip(layer, bases, offsets, strict=True):
        node.across = base + offset


def arrange(boxes: Sequence[Node], links: Sequence[Link], gap: float) -> tuple[float, float]:
    """Give every node its centre and every link its path. Return the drawing's length and breadth."""
    _assign_layers(boxes, links)
    for link in links:
        _thread(link)
    nodes = list(dict.fromkeys([*(node for link in links for node in link.path), *boxes]))
    used = sorted({node.layer for node in nodes})
    layers = _order([[node for node in nodes if node.layer == layer] for layer in used])
    for node in nodes:
        node.across = 0.0
    for relaxation in range(2 * _RELAXATIONS):
        for layer in layers[:: -1 if relaxation % 2 else 1]:
            _settle(layer, gap, 0.0 if relaxation < _RELAXATIONS else 0.3)
    edge = min(node.across - node.breadth / 2 for node in nodes)
    reached = 0.0
    for layer in layers:
        depth = max(node.length for node in layer)
        # A link that moves far across gets more room to turn in.
        swing = max((abs(n.across - edge - o.across) for n in layer for o, _ in n.before), default=None)
        reached += 0.0 if swing is None else gap + min(swing / 8, 1.5 * gap)
        for node in layer:
            node.along, node.across = reached + depth / 2, node.across - edge
            node.length = node.length if node.is_box else depth
        reached += depth
    return reached, max(node.across + node.breadth / 2 for node in nodes)
