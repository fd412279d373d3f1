"""One call of an operation, and the ways to run it in an arithmetic."""

from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from torch._ops import OpOverload

from mpemu._arithmetic import Arithmetic
from mpemu._errors import InputError
from mpemu.torch._operations import STATISTICS, Kind, describe
from mpemu.torch._tensors import mapped, operand, result, tensors_in

Arguments = dict[str, object]


def _is_single(x: Tensor) -> bool:
    return x.dtype == torch.float32


def _write(target: Tensor, values: Tensor, may_resize: bool) -> Tensor:
    if may_resize and target.shape != values.shape:
        target.resize_(values.shape)
    return target.copy_(values)


class Call:
    """An operation with its arguments. `report` is told what cannot be emulated."""

    def __init__(
        self,
        function: OpOverload,
        args: tuple[object, ...],
        kwargs: Arguments,
        report: Callable[[str], None],
    ) -> None:
        self.function, self.operation, self._report = function, describe(function), report
        self._positional = self.operation.names[: len(args)]
        self.arguments = dict(zip(self._positional, args, strict=True)) | kwargs
        self.tensors = list(tensors_in([args, list(kwargs.values())]))
        self._written = list(tensors_in([self.arguments.get(n) for n in self.operation.written]))

    def apply(self, function: Callable[..., object], arguments: Arguments) -> object:
        keywords = dict(arguments)
        return function(*[keywords.pop(name) for name in self._positional], **keywords)

    def native(self) -> object:
        return self.apply(self.function, self.arguments)

    def emulated(self, arithmetic: Arithmetic) -> object:
        kind, dtype = self.operation.kind, self._dtype()
        places = {x.device.type for x in self.tensors}
        places.add(getattr(self.arguments.get("device"), "type", "cpu"))
        if "meta" in places:
            return self.native()
        if places != {"cpu"}:
            raise InputError(f"{self.function}: only tensors on the CPU are emulated")
        if dtype is None:
            return self._of_integers(arithmetic)
        if dtype != torch.float32:
            if kind not in (Kind.COPY, Kind.CONSTANT) and (
                dtype.is_floating_point or dtype.is_complex
            ):
                self._report(f"{self.function} ran in {dtype}: only float32 tensors are emulated")
            return self.native()
        if any(x.layout != torch.strided or x.is_nested for x in self.tensors):
            self._report(f"{self.function} ran in float32: only dense tensors are emulated")
            return self.native()
        is_cast = self.operation.name in ("copy", "_to_copy")
        if kind is Kind.COPY and (not is_cast or all(map(_is_single, self.tensors))):
            return self._copied(arithmetic, self.native())
        if kind is Kind.UNKNOWN:
            self._report(
                f"{self.function} is not emulated: it ran in float32 on rounded operands, and only "
                f"its results were rounded"
            )
            return self._fused(arithmetic, torch.float32)
        out = self._handled(arithmetic)
        return self._fused(arithmetic, torch.float64) if out is None else out

    def _dtype(self) -> torch.dtype | None:
        """Return the type in which PyTorch would compute, or None if only running it tells."""
        if isinstance(dtype := self.arguments.get("dtype"), torch.dtype):
            return dtype
        if self._written and (self._written[0].is_floating_point() or not self.operation.outs):
            return self._written[0].dtype
        floats = [x for x in self.tensors if x.is_floating_point() or x.is_complex()]
        # A tensor with no axes does not widen one that has some.
        floats = [x for x in floats if x.ndim or x.is_complex()] or floats
        widest = max(floats, key=lambda x: x.itemsize, default=None)
        return None if widest is None else widest.dtype

    def _of_integers(self, arithmetic: Arithmetic) -> object:
        """Run an operation that is given no floats. It may still return some."""
        out = self.native()
        if not any(map(_is_single, tensors_in(out))):
            return out
        if self.operation.kind is Kind.UNKNOWN:
            self._report(f"{self.function} is not emulated: only its results were rounded")
        if self.operation.kind in (Kind.COPY, Kind.UNKNOWN):
            return self._copied(arithmetic, out)
        self.arguments = {k: mapped(Tensor.double, v) for k, v in self.arguments.items()}
        return self._fused(arithmetic, torch.float64)

    def _copied(self, arithmetic: Arithmetic, out: object) -> object:
        for x in self._written or tensors_in(out):
            if _is_single(x) and x.layout == torch.strided:
                x.copy_(torch.from_numpy(operand(arithmetic, x)))
        return out

    def _handled(self, arithmetic: Arithmetic) -> object:
        """Return the result of mpemu's own version of the operation, or None if it has none."""
        if self.operation.handler is None:
            return None
        given = {k: v for k, v in self.arguments.items() if k not in self.operation.outs}
        out = self.apply(partial(self.operation.handler, arithmetic), given)
        if self._written and isinstance(out, Tensor):
            return _write(self._written[0], out, bool(self.operation.outs))
        return out

    def _fused(self, arithmetic: Arithmetic, dtype: torch.dtype) -> object:
        """Have PyTorch compute in `dtype` from rounded operands, and round what it gives."""
        operation, written = self.operation, self.operation.written
        if operation.name == "native_batch_norm" and self.arguments["training"]:
            written += ("running_mean", "running_var")  # its schema does not say so

        targets: dict[int, Tensor] = {}

        def entered(name: str, x: Tensor) -> Tensor:
            # Fused optimisers need their counts of steps in float32.
            if not _is_single(x) or name == "state_steps":
                return x
            if name in operation.outs:
                return torch.empty(0, dtype=dtype)
            return (x if name in STATISTICS else torch.from_numpy(operand(arithmetic, x))).to(dtype)

        def left(x: Tensor) -> Tensor:
            if id(x) in targets:
                return targets[id(x)]
            return result(arithmetic, x) if x.dtype == dtype and x.layout == torch.strided else x

        given = {k: mapped(partial(entered, k), v) for k, v in self.arguments.items()}
        if operation.rounds_numbers and isinstance(other := given["other"], int | float):
            given["other"] = float(operand(arithmetic._comparer, other))
        if "dtype" in operation.names and operation.kind is not Kind.UNKNOWN:
            given["dtype"] = dtype
        out = self.apply(self.function, given)
        for name in written:
            for x, copy in zip(
                *(tensors_in(d[name]) for d in (self.arguments, given)), strict=True
            ):
                targets[id(copy)] = x if copy is x else _write(x, result(arithmetic, copy), True)
        if operation.has_statistics and isinstance(out, tuple):
            return left(out[0]), *(x.float() for x in out[1:])
        return mapped(left, out)
