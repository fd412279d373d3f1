"""PyTorch models in an emulated arithmetic. This needs the ``torch`` extra."""

from importlib.util import find_spec

if find_spec("torch") is None:
    raise ModuleNotFoundError("mpemu.torch needs PyTorch: pip install 'mpemu[torch]'", name="torch")

from mpemu.torch._mode import NotEmulatedWarning, emulate
from mpemu.torch._quantize import quantize

__all__ = ["NotEmulatedWarning", "emulate", "quantize"]
