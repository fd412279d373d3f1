"""Old names of the modules that stored pickles refer to.

A pickle names each class by its module. Importing an old name gives the module that took its
place. Nothing is imported until then, and Python asks here only for a module that it cannot find.
"""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = {
    f"mpemu.{old}": f"mpemu.{new}"
    for old, new in {
        "solvers._formula.derivatives": "_formula.derivatives",
        "solvers._formula.program": "_formula.program",
        "analysis._advice.record": "analysis._theory.advice.record",
        "analysis._certificate.record": "analysis._theory.certificate.record",
        "analysis._reading.table": "analysis._io.reading.table",
        "analysis._sweep.record": "analysis._studies.sweep.record",
        "analysis._teaching.function.record": "analysis._diagnostics.trace.record",
        "analysis._validation.exact": "_multiprecision",
        "analysis._validation.record": "analysis._theory.validation.record",
    }.items()
}


class _Importer:
    """Finds and loads the old modules, and empty packages in place of those that held them."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if name in _MOVED:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        if any(old.startswith(f"{name}.") for old in _MOVED):
            return ModuleSpec(name, None, is_package=True)
        return None

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(_MOVED[module.__name__])


sys.meta_path.append(_Importer())
