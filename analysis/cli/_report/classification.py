"""What a report says about a classifier."""

from pathlib import PurePath

import numpy as np

from mpemu.analysis._io.output.page import Block
from mpemu.analysis._io.output.table import TextTable
from mpemu.analysis._io.output.text import counted
from mpemu.analysis._io.preparation.classification import ClassData, confusion
from mpemu.analysis.cli._report.outcome import Subject
from mpemu.analysis.cli._report.tables import loss_text
from mpemu.solvers import Result


class ClassSubject(Subject):
    """A logistic regression, with its confusion matrices."""

    def __init__(self, data: ClassData, l2: str, loss: str, seed: int) -> None:
        self.data, self.notes = data, data.notes
        self.problem, self.start = data.problem(l2, loss), (0,) * len(data.names)
        self._choices = {"l2": l2, "loss_function": loss, "split_seed": seed}
        self.title = f"{PurePath(data.source).name}: is {data.target} {data.classes[1]}?"
        held = f" and {len(data.y_test):,} held out (seed {seed})" if len(data.y_test) else ""
        scaled = f" ({len(data.scaling):,} standardised)" if data.scaling else ""
        self.description = (
            f"{counted(len(data.y), 'row')}{held}, {counted(len(data.names), 'feature')}{scaled}, "
            f"{loss} loss, l2 = {l2}"
        )

    def _matrices(self, result: Result) -> dict[str, np.ndarray]:
        data = self.data
        parts = {"train": (data.X, data.y), "test": (data.X_test, data.y_test)}
        if not np.isfinite(result.x).all():
            return {}
        return {part: confusion(X, y, result.x) for part, (X, y) in parts.items() if len(y)}

    def quality(self, result: Result) -> list[Block]:
        classes, matrices = self.data.classes, self._matrices(result)
        if not matrices:
            return []
        rows = [
            [part if index == 0 else "", classes[index], *(f"{count:,}" for count in counts)]
            for part, matrix in matrices.items()
            for index, counts in enumerate(matrix)
        ]
        header = ["rows", "true class", *(f"predicted {label}" for label in classes)]
        scores = ", ".join(f"{part} {_accuracy(m):.2%}" for part, m in matrices.items())
        return [TextTable(header, rows, "llrr"), f"Loss {loss_text(result)}. Accuracy: {scores}."]

    def to_dict(self, result: Result) -> dict[str, object]:
        data, matrices = self.data, self._matrices(result)
        parts = dict.fromkeys(("train", "test"))
        return {
            "target": data.target,
            "classes": data.classes,
            "rows": len(data.y),
            "test_rows": len(data.y_test),
            **self._choices,
            "confusion": parts | matrices,
            "accuracy": parts | {part: _accuracy(matrix) for part, matrix in matrices.items()},
            "scaling": {n: {"mean": m, "deviation": d} for n, (m, d) in data.scaling.items()},
        }


def _accuracy(matrix: np.ndarray) -> float:
    return float(matrix.trace() / matrix.sum())
