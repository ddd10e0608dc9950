"""One estimator for each asset of a fleet, on Dask, with the data arriving in batches.

Estimators pickle, so each can move between workers from one batch to the next. This starts a
cluster on this machine; for a real one, give `Client` its address.
"""

import copy
import operator
from pathlib import Path

import numpy as np
from distributed import Client
from numpy.typing import NDArray

import minvar

Array = NDArray[np.float64]


def advance(estimator: minvar.Estimator, batch: Array) -> tuple[minvar.Estimator, Array]:
    # Dask may run a task twice, so it must not change its arguments.
    estimator = copy.copy(estimator)
    return estimator, np.array([estimator.step(y).mean for y in batch])


def run_fleet(client: Client, model: minvar.Model, logs: list[Array], batches: int) -> list[Array]:
    assets = []
    for log in logs:
        estimator, parts = minvar.Estimator(model, horizon=4), []
        for batch in np.array_split(log, batches):
            done = client.submit(advance, estimator, batch, pure=False)
            estimator = client.submit(operator.itemgetter(0), done)
            parts.append(client.submit(operator.itemgetter(1), done))
        assets.append(parts)
    return [np.vstack(parts) for parts in client.gather(assets)]


def main() -> None:
    model = minvar.Model.from_toml(Path(__file__).parent / "reactor/model.toml")
    logs = [minvar.simulate(model, 300, seed=asset, clip=True).y for asset in range(8)]
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as client:
        means = run_fleet(client, model, logs, batches=3)
    for log, mean in zip(logs, means, strict=True):
        np.testing.assert_array_equal(mean, minvar.run(model, log, horizon=4).mean)
    print(f"{len(means)} assets match a serial run exactly")


if __name__ == "__main__":
    main()
