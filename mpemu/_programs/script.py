"""Running a script as ``__main__``, and finding the lines at which it overflows."""

import ast
import importlib.util
import sys
import traceback
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from pathlib import Path
from types import CodeType, ModuleType

from mpemu._errors import InputError
from mpemu._events import COUNTERS, Events
from mpemu._programs.rewrite import Template, bound, rewritten_text
from mpemu._programs.runtime import Runtime
from mpemu._programs.source import is_users
from mpemu._programs.values import users_frame


class LocatedEvents(Events):
    """Counts of events, with the file and the line at which the first of each kind arose."""

    def __init__(self) -> None:
        self.first: dict[str, tuple[str, int]] = {}
        super().__init__()

    def __setattr__(self, name: str, count: object) -> None:
        if count and name not in self.first:
            frame = users_frame()
            self.first[name] = frame.f_code.co_filename, frame.f_lineno
        super().__setattr__(name, count)


@contextmanager
def locate_events() -> Iterator[LocatedEvents]:
    """Like `count_events`, with the user's lines."""
    events = LocatedEvents()
    token = COUNTERS.set((*COUNTERS.get(), events))
    try:
        yield events
    finally:
        COUNTERS.reset(token)


def _module_code(run: Runtime, text: str, file: str) -> CodeType:
    return bound(Template(rewritten_text(text, file, "exec")), run)


@contextmanager
def _emulated_imports(run: Runtime) -> Iterator[None]:
    """Emulate what the user's modules compute as they are imported, and forget them afterwards."""

    class Loader(SourceFileLoader):
        # Rewritten code holds its runtime, so it is neither read from a cache nor written to one.
        def get_code(self, fullname: str) -> CodeType:
            return _module_code(run, self.get_source(fullname) or "", self.path)

    class Finder(PathFinder):
        @classmethod
        def find_spec(
            cls, fullname: str, path: Sequence[str] | None = None, target: ModuleType | None = None
        ) -> ModuleSpec | None:
            spec = super().find_spec(fullname, path, target)
            loader = spec and spec.loader
            if spec and type(loader) is SourceFileLoader and is_users(fullname, loader.path, ()):
                spec.loader = Loader(fullname, loader.path)
                imported.append(fullname)
                return spec
            return None

    imported: list[str] = []
    sys.meta_path.insert(sys.meta_path.index(PathFinder), Finder)
    try:
        yield
    finally:
        sys.meta_path.remove(Finder)
        for name in imported:
            if isinstance(getattr(sys.modules.get(name), "__loader__", None), Loader):
                del sys.modules[name]


def run_script(run: Runtime, path: Path, arguments: Sequence[str]) -> tuple[int, dict[str, object]]:
    """Run a script as Python would, and return its exit status and its globals."""
    try:
        text = importlib.util.decode_source(path.read_bytes())
    except (SyntaxError, UnicodeError) as error:
        raise InputError(f"{path} is not Python source: {error}") from None
    module = ModuleType("__main__")
    module.__file__ = str(path.absolute())
    outer = sys.argv, sys.path.copy(), sys.modules["__main__"]
    sys.argv, sys.modules["__main__"] = [str(path), *arguments], module
    sys.path.insert(0, str(path.resolve().parent))
    try:
        with _emulated_imports(run):
            exec(_module_code(run, text, module.__file__), vars(module))
        status = 0
    except SystemExit as stop:
        status = stop.code if isinstance(stop.code, int) else int(stop.code is not None)
        if not isinstance(stop.code, int | None):
            print(stop.code, file=sys.stderr)
    except BrokenPipeError:
        raise
    except Exception as error:
        _print_traceback(error)
        status = 1
    finally:
        sys.argv, sys.path[:], sys.modules["__main__"] = outer
    return status, vars(module)


def _print_traceback(error: BaseException) -> None:
    """Print the traceback of `error` without mpemu's own frames."""
    report = traceback.TracebackException.from_exception(error)
    own = str(Path(__file__).parents[1] / "_"), ast.__file__, "<frozen importlib"
    part: traceback.TracebackException | None = report
    while part:
        part.stack[:] = [frame for frame in part.stack if not frame.filename.startswith(own)]
        part = part.__cause__ or part.__context__
    print(*report.format(), sep="", end="", file=sys.stderr)
