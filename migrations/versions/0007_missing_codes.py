"""The codes that a survey was loaded with as missing, which later waves share."""

from alembic import op

revision = "0007"
down_revision = "0006"


def upgrade() -> None:
    op.execute("ALTER TABLE nrw_store.surveys ADD COLUMN missing_codes VARCHAR")
