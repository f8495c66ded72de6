"""A survey data warehouse: load surveys and margins, estimate, and query the results with SQL."""

from nrwarehouse.errors import NrwError
from nrwarehouse.version import __version__
from nrwarehouse.warehouse import Warehouse, open

__all__ = ["NrwError", "Warehouse", "__version__", "open"]
