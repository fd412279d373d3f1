"""The namespace: NumPy's own, in which every floating dtype means the arithmetic."""

import builtins
from fractions import Fraction
from types import SimpleNamespace

import numpy as np

from mpemu._array import Array
from mpemu._array_api.functions import Functions, call
from mpemu._array_api.special import Special
from mpemu._complex.array import ComplexArray, ComplexDType
from mpemu._dtype import DType, dtype_kind
from mpemu._errors import unknown_name
from mpemu._types import ArrayLike

VERSIONS = ("2021.12", "2022.12", "2023.12", "2024.12")

_KINDS = {
    "bool": "b",
    "signed integer": "i",
    "unsigned integer": "u",
    "integral": "iu",
    "real floating": "f",
    "complex floating": "c",
    "numeric": "iufc",
}


class Namespace(Functions):
    """What ``x.__array_namespace__()`` returns."""

    __name__ = "mpemu"
    __array_api_version__ = VERSIONS[-1]

    inf, nan, newaxis, iinfo, bool = np.inf, np.nan, None, np.iinfo, np.bool_
    int8, int16, int32, int64 = np.int8, np.int16, np.int32, np.int64
    uint8, uint16, uint32, uint64 = np.uint8, np.uint16, np.uint32, np.uint64
    float32 = float64 = property(lambda self: DType(self.arithmetic))
    complex64 = complex128 = property(lambda self: ComplexDType(self.arithmetic))
    pi = property(lambda self: self.arithmetic.pi)
    e = property(lambda self: np.exp(self.arithmetic.ones(())))
    fft = property(lambda self: _Fft(self.arithmetic, np.fft))
    special = property(lambda self: Special(self.arithmetic))
    linalg = property(lambda self: Functions(self.arithmetic, np.linalg))

    def asarray(self, obj: object, /, dtype: object = None, **options: object) -> object:
        return call(self.arithmetic, np.asarray, obj, dtype, **options)

    def astype(
        self, x: object, dtype: object, /, *, copy: builtins.bool = True, device: object = None
    ) -> object:
        return self.asarray(x, dtype, copy=copy or None)

    def arange(
        self, start: object, /, stop: object = None, step: object = 1, **options: object
    ) -> object:
        return call(
            self.arithmetic,
            np.arange,
            *((0, start) if stop is None else (start, stop)),
            step,
            **options,
        )

    def sort(
        self,
        x: Array,
        /,
        *,
        axis: int = -1,
        descending: builtins.bool = False,
        stable: builtins.bool = True,
    ) -> Array:
        return self.take_along_axis(x, self.argsort(x, axis=axis, descending=descending), axis)

    def argsort(
        self,
        x: Array,
        /,
        *,
        axis: int = -1,
        descending: builtins.bool = False,
        stable: builtins.bool = True,
    ) -> np.ndarray:
        if not descending:
            return call(self.arithmetic, np.argsort, x, axis, stable=True)
        return x.shape[axis] - 1 - self.flip(self.argsort(self.flip(x, axis), axis=axis), axis)

    def broadcast_arrays(self, *arrays: Array) -> list[Array]:
        shape = np.broadcast_shapes(*map(np.shape, arrays))
        return [self.broadcast_to(x, shape) for x in arrays]

    def result_type(self, *given: object) -> object:
        dtypes = [getattr(x, "dtype", x) if not isinstance(x, type) else x for x in given]
        plain = np.result_type(
            *({"f": float, "c": complex}[x.kind] if isinstance(x, DType) else x for x in dtypes)
        )
        return {"f": self.float64, "c": self.complex128}.get(plain.kind, plain)

    def can_cast(self, from_: object, to: object, /) -> builtins.bool:
        return self.result_type(from_, to) == to

    def isdtype(self, dtype: object, kind: object) -> builtins.bool:
        if isinstance(kind, tuple):
            return any(self.isdtype(dtype, one) for one in kind)
        return dtype_kind(dtype) in _KINDS[kind] if isinstance(kind, str) else dtype == kind

    def finfo(self, dtype: object, /) -> SimpleNamespace:
        """Return the limits of the format: floats where they hold them, or else mpfs."""
        fmt = self.arithmetic.format
        limits = {"eps": 2 * fmt.u, "max": fmt.max, "min": -fmt.max, "smallest_normal": fmt.tiny}
        return SimpleNamespace(**limits, bits=fmt.bits, dtype=self.float64)

    def __array_namespace_info__(self) -> SimpleNamespace:
        usual = {"real floating": self.float64, "complex floating": self.complex128}
        usual |= dict.fromkeys(("integral", "indexing"), np.dtype(np.intp))

        def dtypes(*, device: object = None, kind: object = None) -> dict[str, object]:
            known = np.__array_namespace_info__().dtypes(kind=kind)
            return {name: getattr(self, name) for name in known}

        plain = np.__array_namespace_info__()
        return SimpleNamespace(
            capabilities=plain.capabilities,
            default_device=plain.default_device,
            devices=plain.devices,
            default_dtypes=lambda device=None: usual,
            dtypes=dtypes,
        )


class _Fft(Functions):
    def fftfreq(self, n: int, /, *, d: ArrayLike = 1, **unused: ArrayLike) -> Array:
        return self._frequencies(np.fft.ifftshift(np.arange(n) - n // 2), n, d)

    def rfftfreq(self, n: int, /, *, d: ArrayLike = 1, **unused: ArrayLike) -> Array:
        return self._frequencies(np.arange(n // 2 + 1), n, d)

    def _frequencies(self, counts: np.ndarray, n: int, spacing: ArrayLike) -> Array:
        return self.arithmetic.array([Fraction(k, n) for k in counts.tolist()]) / spacing


def _namespace(x: Array | ComplexArray, /, *, api_version: str | None = None) -> Namespace:
    """Return the Array API namespace in which new floating arrays have this one's arithmetic."""
    if api_version is not None and api_version not in VERSIONS:
        raise unknown_name("version of the Array API", api_version, VERSIONS)
    return Namespace(x.arithmetic)


def _to_device(x: Array, device: object, /, *, stream: None = None) -> Array:
    if device != "cpu":
        raise unknown_name("device", device, ["cpu"])
    return x


for _class in (Array, ComplexArray):
    for _name, _value in {
        "__array_namespace__": _namespace,
        "device": "cpu",
        "to_device": _to_device,
    }.items():
        setattr(_class, _name, _value)
