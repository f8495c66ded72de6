"""Finite populations, supplied replicates, sampled margins, more statistics, and run tables."""

from alembic import op

revision = "0003"
down_revision = "0002"

COLUMNS = {
    "surveys": ["fpc VARCHAR", "replicate_weights VARCHAR", "replicate_type VARCHAR", "fay DOUBLE"],
    "margins": ["sample_size DOUBLE"],
    "estimates": ["quantile DOUBLE", "denominator VARCHAR", "deff DOUBLE"],
}


def upgrade() -> None:
    for table, columns in COLUMNS.items():
        for column in columns:
            op.execute(f"ALTER TABLE nrw_store.{table} ADD COLUMN {column}")
    op.execute(
        "CREATE TABLE nrw_store.merges "
        "(run VARCHAR, term VARCHAR, level VARCHAR, respondents BIGINT, merged_into VARCHAR)"
    )
    op.execute("CREATE TABLE nrw_store.run_tables (run VARCHAR, schema_name VARCHAR, name VARCHAR)")
    op.execute("CREATE SCHEMA IF NOT EXISTS weights")
