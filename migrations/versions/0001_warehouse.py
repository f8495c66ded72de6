"""Surveys, margins and runs.

There are no keys or indexes: in DuckDB they block later ALTERs and deletes.
"""

from alembic import op

revision = "0001"
down_revision = None

TABLES = {
    "surveys": """
        survey VARCHAR, rows BIGINT, respondents BIGINT, responded VARCHAR, responded_sql VARCHAR,
        weight VARCHAR, strata VARCHAR, cluster VARCHAR,
        source VARCHAR, fingerprint VARCHAR, loaded_at TIMESTAMP""",
    "margin_sets": "margin_set VARCHAR, source VARCHAR, fingerprint VARCHAR, loaded_at TIMESTAMP",
    "margins": "margin_set VARCHAR, margin INTEGER, variables VARCHAR[], shares BOOLEAN",
    "margin_cells": """
        margin_set VARCHAR, margin INTEGER, position INTEGER,
        levels VARCHAR[], count DOUBLE, se DOUBLE""",
    "runs": """
        run VARCHAR, survey VARCHAR, margin_set VARCHAR, command VARCHAR, request VARCHAR,
        variance VARCHAR, replicates INTEGER, seed BIGINT, level DOUBLE,
        survey_fingerprint VARCHAR, margins_fingerprint VARCHAR,
        query VARCHAR, cell_variables VARCHAR[], version VARCHAR, created_at TIMESTAMP""",
    "estimates": """
        run VARCHAR, result INTEGER,
        method VARCHAR, outcome VARCHAR, statistic VARCHAR, category VARCHAR, domain VARCHAR,
        estimate DOUBLE, se DOUBLE, ci_low DOUBLE, ci_high DOUBLE, df BIGINT, respondents BIGINT""",
    "replicates": "run VARCHAR, result INTEGER, replicate INTEGER, estimate DOUBLE, scale DOUBLE",
    "cells": """
        run VARCHAR, cell INTEGER, levels VARCHAR[], respondents BIGINT, nonrespondents BIGINT,
        respondent_weight DOUBLE, nonrespondent_weight DOUBLE""",
    "cell_fits": """
        run VARCHAR, method VARCHAR, outcome VARCHAR, category VARCHAR, cell INTEGER,
        respondent_mean DOUBLE, mass DOUBLE, fitted_mean DOUBLE, weight_factor DOUBLE""",
    "targets": """
        run VARCHAR, method VARCHAR, outcome VARCHAR, role VARCHAR, term VARCHAR, level VARCHAR,
        respondents BIGINT, target DOUBLE, achieved DOUBLE,
        respondent_share DOUBLE, target_share DOUBLE, achieved_share DOUBLE""",
    "diagnostics": "run VARCHAR, method VARCHAR, outcome VARCHAR, name VARCHAR, value DOUBLE",
    "warnings": "run VARCHAR, position INTEGER, message VARCHAR",
}


def upgrade() -> None:
    op.execute("CREATE SCHEMA IF NOT EXISTS units")
    for name, columns in TABLES.items():
        op.execute(f"CREATE TABLE nrw_store.{name} ({columns})")
