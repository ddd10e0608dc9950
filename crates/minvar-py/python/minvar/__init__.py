"""State estimation with limits on the states, and a covariance, at a Kalman filter's speed.

>>> import minvar
>>> model = minvar.Model(A=0.9, C=1, Q=0.01, R=1, prior_mean=0, prior_covariance=1, lower=0)
>>> minvar.run(model, [-2.0, 3.0]).status.tolist()
['constrained', 'ok']
"""

from ._batch import check, fit, run, simulate, smooth
from ._core import VERSION as __version__
from ._core import Estimate, EstimationError, MinvarError
from ._export import export
from ._files import Log, read_log
from ._live import Estimator
from ._model import Constraints, Model
from ._results import Fit, Report, Result, Simulation

__all__ = [
    "Constraints",
    "Estimate",
    "EstimationError",
    "Estimator",
    "Fit",
    "Log",
    "MinvarError",
    "Model",
    "Report",
    "Result",
    "Simulation",
    "__version__",
    "check",
    "export",
    "fit",
    "read_log",
    "run",
    "simulate",
    "smooth",
]
