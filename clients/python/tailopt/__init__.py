"""Serve Python functions as tailopt workers, and run jobs on a tailopt daemon."""

from ._pool import Membership, PoolError
from ._worker import Worker, serve

__version__ = "1.0.0"
__all__ = ["Membership", "PoolError", "Worker", "serve"]
