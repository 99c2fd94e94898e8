"""Serve Python functions as tailopt workers, and run jobs on a tailopt daemon."""

from ._client import Client
from ._connection import Error, Refused, Unreachable
from ._optimize import optimize
from ._pool import Membership
from ._reports import Dataset, Iteration, Job, JobFailed, Result, Run, Summary
from ._worker import Worker, serve

__version__ = "1.0.0"
__all__ = ["Client", "Dataset", "Error", "Iteration", "Job", "JobFailed", "Membership",
           "Refused", "Result", "Run", "Summary", "Unreachable", "Worker", "optimize", "serve"]
