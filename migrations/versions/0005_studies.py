"""The results of simulation studies."""

from alembic import op

revision = "0005"
down_revision = "0004"


def upgrade() -> None:
    op.execute(
        """CREATE TABLE nrw_store.studies (
            study VARCHAR, repetitions INTEGER, seed BIGINT,
            response VARCHAR, sampling VARCHAR, outcome VARCHAR, n INTEGER, method VARCHAR,
            bias DOUBLE, rmse DOUBLE, noncoverage DOUBLE, width DOUBLE,
            analytic_rmse DOUBLE, estimated_rmse DOUBLE, kish_rmse DOUBLE, failures INTEGER
        )"""
    )
