"""Labels, derived columns, identifiers, and the ranges that margins were cut to."""

from alembic import op

revision = "0002"
down_revision = "0001"


def upgrade() -> None:
    op.execute("ALTER TABLE nrw_store.surveys ADD COLUMN id VARCHAR")
    op.execute("ALTER TABLE nrw_store.margins ADD COLUMN ranges VARCHAR")
    op.execute(
        "CREATE TABLE nrw_store.variables "
        "(survey VARCHAR, variable VARCHAR, label VARCHAR, derived VARCHAR)"
    )
    op.execute(
        "CREATE TABLE nrw_store.value_labels "
        "(survey VARCHAR, variable VARCHAR, value VARCHAR, label VARCHAR)"
    )
