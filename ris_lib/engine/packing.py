"""Packing a job for a worker, with the user's functions inside."""

import functools
import io
from typing import Any

import cloudpickle

_CACHED = type(functools.cache(abs))


def _cached(function: Any, settings: dict[str, Any]) -> Any:
    return functools.lru_cache(**settings)(function)


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        """A function with a cache would travel by its name, which a worker cannot always import."""
        if isinstance(value, _CACHED):
            function: Any = value
            if function.__module__ == "__main__" or "<locals>" in function.__qualname__:
                return _cached, (value.__wrapped__, function.cache_parameters())
        return super().reducer_override(value)


def dumps(value: Any) -> bytes:
    """Pickle a value, with all that a script or a notebook has defined for it."""
    _Pickler(packed := io.BytesIO()).dump(value)
    return packed.getvalue()
