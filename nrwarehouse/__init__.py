"""A survey data warehouse: load surveys and margins, estimate, and query the results with SQL."""

from typing import TYPE_CHECKING, Any

from nrwarehouse.errors import NrwError
from nrwarehouse.version import __version__

if TYPE_CHECKING:
    from nrwarehouse.warehouse import Warehouse, open

__all__ = ["NrwError", "Warehouse", "__version__", "open"]


def __getattr__(name: str) -> Any:
    # On first use, so that the command can set up its process before the large imports.
    if name in ("Warehouse", "open"):
        from nrwarehouse import warehouse

        return getattr(warehouse, name)
    raise AttributeError(f"module 'nrwarehouse' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
