"""SPSS, Stata and SAS hold a date as a number, which only its display format marks as one."""

import re
from collections.abc import Mapping

from nrwarehouse import feedback
from nrwarehouse.errors import listed

_DAY = 86_400
_FURTHEST = 100_000 * 365 * _DAY
_SAS = (
    "1960-01-01",
    (r"(DATETIME|DATEAMPM|MDYAMPM|([BE]|IS)8601DT)\d*", 1),
    (r"(DATE|(DDMMYY|MMDDYY|YYMMDD)[A-Z]?|WEEKDAT[EX]|WORDDAT[EX]|MONYY|([BE]|IS)8601DA)\d*", _DAY),
)
# The day from which each counts, then the formats of its moments and of its dates, each with the
# seconds in its unit.
_CALENDARS = {
    "SPSS": ("1582-10-14", (r"(DATETIME|YMDHMS)\d*", 1), (r"([AEJS]?DATE|QYR|MOYR|WKYR)\d*", 1)),
    "Stata": ("1960-01-01", (r"%-?TC.*", 0.001), (r"%-?T?D.*", _DAY)),
    "SAS": _SAS,
    "SAS transport": _SAS,
}
_TIME = r"([DM]?TIME|TIMEAMPM|HHMM|MMSS|TOD|([BE]|IS)8601TM)\d*"


def with_dates(
    columns: Mapping[str, str],
    formats: Mapping[str, str | None],
    largest: Mapping[str, float],
    kind: str,
) -> dict[str, str]:
    """`columns` gives each name's SQL, and `formats` the display format of each numeric one.

    `largest` has the size of each one's furthest number.
    """
    epoch, *calendar = _CALENDARS[kind]
    converted, times = dict(columns), []
    for name, written in formats.items():
        shown = (written or "").upper().partition(".")[0]
        times += [name] * bool(re.fullmatch(_TIME, shown))
        for sql_type, (pattern, seconds) in zip(("TIMESTAMP", "DATE"), calendar, strict=True):
            if not re.fullmatch(pattern, shown):
                continue
            if largest[name] * seconds > _FURTHEST:
                feedback.warn(f"Kept '{name}' as numbers: some are far too large for its dates.")
            else:
                elapsed = f"to_milliseconds(round({columns[name]} * {seconds * 1000.0}::DOUBLE))"
                converted[name] = f"CAST(TIMESTAMP '{epoch}' + {elapsed} AS {sql_type})"
    if times:
        # As a time of day, a duration would wrap round at 24 hours.
        feedback.note(f"Kept times and durations as numbers of seconds: {listed(times)}.")
    return converted
