"""A picture of a model's DAG: one row a block in order of evaluation, so that every arrow points down."""

import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from .chart import COLOURS, Picture

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Box:
    name: str
    inputs: Sequence[str]
    outputs: Sequence[str]
    kind: str = "block"


@dataclass(frozen=True)
class Dag(Picture):
    title: str
    boxes: Sequence[Box]

    def _size(self) -> tuple[float, float]:
        return 10.0, 0.6 * len(self.boxes) + 0.8

    def _fill(self, figure: "Figure") -> None:
        axes = figure.add_subplot(xlim=(-3.2, 6.8), ylim=(len(self.boxes) - 0.4, -0.6))
        axes.set_axis_off()
        figure.suptitle(self.title, fontsize=11)
        for row, box in enumerate(self.boxes):
            frame = {"boxstyle": "round,pad=0.4", "edgecolor": "0.4"}
            frame["facecolor"] = "#DCEBF5" if box.kind == "block" else "#FBE7CE"
            axes.text(0.08, row, box.name, va="center", weight="bold", bbox=frame)
            flows = (("from ", box.inputs), ("gives " if box.inputs else "", box.outputs))
            text = "\n".join(textwrap.fill(verb + ", ".join(names), 85) for verb, names in flows if names)
            axes.text(2.0, row, text, va="center", fontsize=8)
            for source, earlier in enumerate(self.boxes[:row]):
                if set(earlier.outputs) & set(box.inputs):
                    bend = min(1.0, 9 / len(self.boxes))
                    arrow = {"arrowstyle": "-|>", "connectionstyle": f"arc3,rad={bend}", "linewidth": 0.9}
                    axes.annotate("", (0, row), (0, source), arrowprops=arrow | {"color": COLOURS[source % 6]})
