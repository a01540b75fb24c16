"""The nodes that a Ray has now, and what the user should hear about them."""

from collections.abc import Iterable, Mapping
from typing import Any

from sweep.cluster.remote import Versions, versions
from sweep.messages import notify, size_text


class Nodes:
    """The cluster's living nodes. Each that is too small, or has other versions, gets one note."""

    def __init__(self) -> None:
        self.ids: list[str] = []  # of living nodes
        self.ever = 0  # nodes that have joined, with those that have left
        self.cpus = 0.0
        self.largest: float | None = None  # the most memory on a node with a CPU
        self._told: set[object] = set()

    def update(self, nodes: Iterable[Mapping[str, Any]], memory: int) -> None:
        """From `ray.nodes()`, for trials of up to `memory` bytes."""
        nodes = list(nodes)
        alive = [node for node in nodes if node["Alive"]]
        self.ids, self.ever = [node["NodeID"] for node in alive], len(nodes)
        working = [node for node in alive if node["Resources"].get("CPU", 0) >= 1]
        self.cpus = sum(node["Resources"]["CPU"] for node in working)
        sizes = [node["Resources"].get("memory", 0) for node in working]
        self.largest = max(sizes, default=None)
        for node, size in zip(working, sizes, strict=True):
            if size < memory:
                self._tell(
                    (node["NodeID"], memory),
                    f"Node {node['NodeManagerHostname']} offers {size_text(size)} of memory, too "
                    f"little for the trials that need {size_text(memory)}. Those run elsewhere.",
                )

    def compare(self, host: str, theirs: Versions) -> None:
        """Warn if a node's packages differ from the driver's."""
        ours = versions()
        if theirs != ours:
            there = [package for package in theirs if package not in ours]
            here = [package for package in ours if package not in theirs]
            self._tell(
                (host, theirs),
                f"Node {host} has {', '.join(there)}, and the driver {', '.join(here)}. Its rows "
                "may not repeat exactly, and run.json names only the driver's versions. Install "
                "the same ones on every node.",
            )

    def _tell(self, about: object, text: str) -> None:
        if about not in self._told:
            self._told.add(about)
            notify(text, "yellow")
