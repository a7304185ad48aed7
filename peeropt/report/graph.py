"""The figure of the network's links, by traffic and by loss."""

import networkx as nx
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import Figure

from ..coordinator.network_record import LinkTotals, NetworkRecord
from . import canvas

# The layout takes cubic time, and a dense graph looks best on a circle anyway.
_MOST_LAID_OUT = 300
_MOST_DEGREE = 12
_MOST_VECTOR_LINKS = 2_000
_MOST_NAMED = 20
_IN_FLIGHT = 5


def losses(network: NetworkRecord, has_ended: bool) -> list[float]:
    """Each link's share of lost messages.

    Two ends' counts are taken at different moments, so they are compared only once the run has ended. And
    with no incident, TCP has lost nothing but what was sent before a link had connected.
    """
    is_compared = has_ended and bool(network.incidents)
    return [
        max(link.dropped, is_compared * (0.99 * link.sent - link.received - _IN_FLIGHT)) / max(link.sent, 1)
        for link in network.links
    ]


def links(figure: Figure, network: NetworkRecord, has_ended: bool) -> None:
    graph = nx.Graph()
    graph.add_nodes_from(network.agents)
    graph.add_edges_from((link.sender, link.receiver) for link in network.links)
    places = _layout(graph, len(network.links))
    arcs = {(link.sender, link.receiver) for link in network.links}
    one_way = [np.array([places[a], places[b]]) for a, b in sorted(arcs) if (b, a) not in arcs]
    panels = [("traffic, kB", [link.bytes_sent / 1e3 for link in network.links], canvas.BLUE, 1e-3)]
    if any(shares := losses(network, has_ended)):
        panels.append(("loss, %", [100 * share for share in shares], canvas.RED, 10.0))
    for axes, (title, values, colour, least_top) in zip(
        figure.subplots(1, len(panels), squeeze=False)[0], panels, strict=True
    ):
        order = np.argsort(values, kind="stable")
        halves = LineCollection(
            [_half(network.links[index], places) for index in order],
            array=np.array(values)[order],
            cmap=LinearSegmentedColormap.from_list(title, ["#d5d9df", colour]),
            norm=Normalize(0, max(*values, least_top)),
            linewidths=np.clip(24 / len(values) ** 0.5, 0.4, 3.0) if len(values) > 2 * len(places) else 3.0,
            rasterized=len(values) > _MOST_VECTOR_LINKS,
        )
        axes.add_collection(LineCollection(one_way, colors=canvas.GREY, linewidths=0.6, linestyles=":"))
        axes.add_collection(halves)
        figure.colorbar(halves, ax=axes, shrink=0.7)
        _draw_agents(axes, graph, places, network.leader)
        axes.set_title(title)


def _half(link: LinkTotals, places: dict[str, np.ndarray]) -> np.ndarray:
    """Each direction takes the half of the link that is nearer its sender."""
    return np.array([places[link.sender], (places[link.sender] + places[link.receiver]) / 2])


def _layout(graph: nx.Graph, arcs: int) -> dict[str, np.ndarray]:
    if all(degree <= 2 for _, degree in graph.degree):
        return dict(nx.circular_layout(list(nx.dfs_preorder_nodes(graph))))
    if len(graph) > _MOST_LAID_OUT or arcs > _MOST_DEGREE * len(graph):
        return dict(nx.circular_layout(graph))
    return dict(nx.kamada_kawai_layout(graph))


def _draw_agents(axes: Axes, graph: nx.Graph, places: dict[str, np.ndarray], leader: str) -> None:
    is_named = len(places) <= _MOST_NAMED
    across, up = np.array(list(places.values())).T
    axes.scatter(across, up, s=30 if is_named else 2, color="#30343a", linewidths=0, zorder=3)
    if leader in places:
        x, y = places[leader]
        axes.scatter(x, y, s=90, color="none", edgecolors="#30343a", linewidths=0.8, zorder=3)
    for name, place in places.items() if is_named else ():
        canvas.name_point(axes, name, place, (places[other] for other in graph[name]), 8)
    axes.set_aspect("equal", adjustable="datalim")
    axes.margins(0.12)
    axes.set_axis_off()
