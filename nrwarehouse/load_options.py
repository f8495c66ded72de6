"""What a user can ask of `load survey` and `load margins`."""

from dataclasses import dataclass

from nrwarehouse.options import OptionSet, option

DESIGN = "Design"


@dataclass(frozen=True, kw_only=True)
class SurveyOptions(OptionSet):
    responded: str | None = option(
        "--responded",
        "SQL",
        "A 0/1 column or a condition that marks the respondents. By default every row is one.",
        panel=DESIGN,
    )
    weight: str | None = option("--weight", "COL", "Base weight.", panel=DESIGN)
    strata: str | None = option("--strata", "COL", "Stratum.", panel=DESIGN)
    cluster: str | None = option(
        "--cluster", "COL", "Primary sampling unit, read within its stratum.", panel=DESIGN
    )
    where: str | None = option("--where", "SQL", "Load only the rows where this is true.")


@dataclass(frozen=True, kw_only=True)
class MarginOptions(OptionSet):
    count: str | None = option(
        "--count", "COL", "Column of counts or shares. By default the one with such a name."
    )
    shares: bool = option("--shares", None, "The counts are shares or percentages.", False)
