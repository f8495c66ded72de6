"""Tilts, regression terms, the coefficients of response models, assumptions and imputations."""

from alembic import op

revision = "0004"
down_revision = "0003"


def upgrade() -> None:
    for table in ("estimates", "cell_fits", "targets", "diagnostics"):
        op.execute(f"ALTER TABLE nrw_store.{table} ADD COLUMN tilt DOUBLE")
    op.execute("ALTER TABLE nrw_store.estimates ADD COLUMN term VARCHAR")
    op.execute(
        "CREATE TABLE nrw_store.coefficients (run VARCHAR, method VARCHAR, outcome VARCHAR, "
        "model VARCHAR, term VARCHAR, estimate DOUBLE, se DOUBLE, p_value DOUBLE)"
    )
    op.execute(
        "CREATE TABLE nrw_store.assumptions (run VARCHAR, method VARCHAR, assumption VARCHAR)"
    )
    op.execute("CREATE SCHEMA IF NOT EXISTS imputed")
