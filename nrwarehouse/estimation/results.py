"""The rows of `estimates` and `replicates`."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from nrwarehouse.estimation.fitting import Fitted
from nrwarehouse.estimation.problem import Problem
from nrwarehouse.estimation.replication import Replication
from nrwarehouse.replicates.intervals import effective_scales, intervals, standard_errors
from nrwarehouse.rows import rows, stacked


def result_tables(
    problem: Problem, fits: Sequence[Fitted], replication: Replication | None
) -> dict[str, pa.Table]:
    sample = problem.full_sample
    table = stacked(
        [
            rows(
                method=fitted.estimator.name,
                outcome=fitted.outcome.name,
                statistic="mean",
                category=list(fitted.outcome.categories),
                estimate=fitted.estimates[:, 0],
                respondents=int(sample.answered(fitted.outcome, 0).sum()),
            )
            for fitted in fits
        ]
    )
    table = table.append_column("result", pa.array(np.arange(table.num_rows) + 1))
    if replication is None or problem.plan.variance is None:
        return {"estimates": table}
    scheme, estimates = replication.scheme, table["estimate"].to_numpy()
    replicates = np.concatenate(replication.estimates)
    worked = np.isfinite(replicates)
    errors = standard_errors(estimates, replicates, scheme.scales)
    errors[~worked.any(axis=1)] = np.nan
    shares = np.concatenate([[f.outcome.kind != "numeric"] * len(f.estimates) for f in fits])
    level = problem.plan.variance.level
    low, high = intervals(estimates, errors, shares, scheme.degrees_of_freedom, level)
    spread = rows(se=errors, ci_low=low, ci_high=high, df=scheme.degrees_of_freedom)
    result, replicate = np.nonzero(worked)
    return {
        "estimates": pa.table(
            table.columns + spread.columns, table.column_names + spread.column_names
        ),
        "replicates": rows(
            result=result + 1,
            replicate=replicate + 1,
            estimate=replicates[worked],
            scale=effective_scales(replicates, scheme.scales)[worked],
        ),
    }
