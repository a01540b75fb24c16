"""What Ray is sent. It travels by value, as `sweep.entry` does and for the same reason."""

from typing import Any

from sweep.entry import import_packages


class _Packages:
    """Imports them when a worker loads `task`, which is before it loads the task's arguments."""

    def __reduce__(self) -> tuple[Any, ...]:
        return import_packages, ()


def task(shared: object, batch: bytes, _: object = _Packages()) -> bytes:
    from sweep.cluster.remote import serve

    return serve(shared, batch)


def placeholder() -> None:
    """Stands in Ray's queue for a CPU that a run could use."""
