"""Surveys that stay in a Spark cluster."""

from alembic import op

revision = "0006"
down_revision = "0005"


def upgrade() -> None:
    for column in ("spark", "spark_filter"):
        op.execute(f"ALTER TABLE nrw_store.surveys ADD COLUMN {column} VARCHAR")
