"""All the studies, and how a name finds one."""

import re
from collections.abc import Sequence

from mpemu._errors import unknown_name
from mpemu.analysis._studies.reproduce.findings import Study
from mpemu.analysis._studies.reproduce.studies import (
    classification,
    convergence,
    gradients,
    least_squares,
    limits,
    linear_solvers,
    narrow,
    networks,
)


def _figures(chapter: int, first: int, last: int) -> tuple[str, ...]:
    return tuple(f"Figure {chapter}.{number}" for number in range(first, last + 1))


# fmt: off
STUDIES = (
    Study("newton", "Newton in mixed precision", _figures(3, 1, 4), convergence.newton),
    Study("sharpness", "How sharp the limits are", _figures(3, 5, 6), convergence.sharpness),
    Study("inexact", "Inexact Newton", _figures(3, 7, 8), convergence.inexact),
    Study("gauss-newton", "Gauss-Newton", _figures(3, 9, 12), convergence.gauss_newton),
    Study("differences", "Gradients by differences", _figures(3, 13, 14), gradients.differences),
    Study("step", "The step of the differences", _figures(3, 15, 17), gradients.step),
    Study("conditioning", "An ill-conditioned gradient", _figures(3, 18, 21),
          gradients.conditioning),
    Study("australian", "Logistic regression: Australian", _figures(3, 22, 24),
          classification.australian, "australian"),
    Study("mush", "Logistic regression: MUSH", ("Table 3.1",), classification.mush, "mush"),
    Study("australian-squared", "The squared loss: Australian", ("Table 3.2",),
          classification.australian_squared, "australian"),
    Study("mush-squared", "The squared loss: MUSH", ("Table 3.3", "Figure 3.25"),
          classification.mush_squared, "mush"),
    Study("gn-k", "GN_k", _figures(4, 1, 2), least_squares.gn_k),
    Study("cgls-k", "CGLS_k", ("Figure 4.3", "Table 4.2"), linear_solvers.cgls),
    Study("backward-error", "The backward error of CGLS_k", (), linear_solvers.backward_error),
    Study("narrow-solve", "Solving in 16 and 8 bits", (), narrow.solve),
    Study("narrow-working", "Working in 16 and 8 bits", (), narrow.working),
    Study("narrow-differences", "Differences in 16 and 8 bits", (), narrow.differences),
    Study("narrow-australian", "Australian in 16 and 8 bits", (), narrow.australian, "australian"),
    Study("narrow-mush", "MUSH in 16 and 8 bits", (), narrow.mush, "mush"),
    Study("narrow-gn-k", "GN_k in 16 and 8 bits", (), narrow.gn_k),
    Study("narrow-cgls-k", "CGLS_k in 16 and 8 bits", (), narrow.cgls),
    Study("networks", "Small and physics-informed networks", (), networks.networks),
    Study("limits", "How often the limits hold", (), limits.limits),
)
# fmt: on


def slug(label: str) -> str:
    """``Figure 3.1`` as ``figure-3.1``, which names its file and finds its study."""
    return re.sub(r"[\s_]+", "-", label.strip().lower())


def choose(names: Sequence[str]) -> list[Study]:
    """The studies with these names, or with these figures and tables; ``all`` for all."""
    known = {study.name: [study] for study in STUDIES} | {"all": list(STUDIES)}
    known |= {slug(label): [study] for study in STUDIES for label in study.covers}
    for name in names:
        if slug(name) not in known:
            raise unknown_name("study", name, known)
    return [study for study in STUDIES if any(study in known[slug(name)] for name in names)]
