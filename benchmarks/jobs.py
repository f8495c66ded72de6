"""The benchmark's jobs. Each yields rows of: the work, ours, the other, and how they compare."""

import math
import statistics
import sys
import tempfile
from contextlib import contextmanager
from dataclasses import replace

from processes import HERE, Measured, measure, nrw
from workload import DOMAINS, OUTCOMES, SIX_MARGINS, TWELVE_MARGINS

DESIGN = ["--weight", "w", "--strata", "stratum", "--cluster", "psu"]
TO_CSV = "import duckdb; duckdb.execute(\"COPY (FROM 'survey.parquet') TO 'survey.csv'\")"
MILLION = 1_000_000


@contextmanager
def workload(rows, kind="plain", csv=False):
    with tempfile.TemporaryDirectory() as folder:
        measure(sys.executable, HERE / "workload.py", rows, ".", kind, folder=folder)
        if csv:
            measure(sys.executable, "-c", TO_CSV, folder=folder)
        yield folder


def load(folder, *options):
    return [
        nrw("load", "survey", "survey.parquet", "--name", "s", *DESIGN, *options, folder=folder),
        nrw("load", "margins", "margins.csv", "--name", "m", *options, folder=folder),
    ]


def estimate(folder, *options, outcomes=("y",), terms=SIX_MARGINS, replicates=200, repeats=3):
    words = [
        word
        for flag, names in (("-y", outcomes), ("-z", terms))
        for n in names
        for word in (flag, n)
    ]
    job = ["estimate", "s", *words, "--margins", "m", "--replicates", replicates, *options]
    return nrw(*job, folder=folder, repeats=repeats)


def svy(peers, folder, replicates=200, repeats=1):
    return measure(
        peers.svy, HERE / "peers/with_svy.py", ".", replicates, folder=folder, repeats=repeats
    )


def r_survey(folder, replicates):
    return measure("Rscript", HERE / "peers/with_r.R", replicates, folder=folder)


def together(parts):
    return Measured(
        sum(p.seconds for p in parts), max(p.megabytes for p in parts), parts[-1].output
    )


def averaged(runs):
    return replace(together(runs), seconds=statistics.mean(run.seconds for run in runs))


def beside(work, ours, name, theirs):
    """Times are compared only if the answers agree: the errors, to what two bootstraps can."""
    mine, other = ours.result, theirs.result
    same = math.isclose(mine["estimate"], other["estimate"], rel_tol=1e-7)
    if not same or not math.isclose(mine.get("se", 1), other.get("se", 1), rel_tol=0.25):
        raise SystemExit(f"{work}: the answers differ. {mine} against {name}'s {other}")
    return work, ours, f"{name}: {theirs}", f"{theirs.seconds / ours.seconds:.1f} times as fast"


def against(work, ours, name, base):
    return work, ours, f"{name}: {base}", f"{ours.seconds / base.seconds:.1f} times as long"


def million(peers):
    with workload(MILLION) as folder:
        # A shared machine's speed drifts, so ours is timed before svy's long run and after it.
        before = together(load(folder)), estimate(folder)
        theirs = svy(peers, folder)
        after = together(load(folder, "--replace")), estimate(folder)
        loads, ours = map(averaged, zip(before, after, strict=True))
        yield beside("1,000,000 rows, `nrw estimate`", ours, "svy", theirs)
        yield beside("the same, with both loads", together([loads, ours]), "svy", theirs)
        inside = [
            measure(sys.executable, HERE / "in_python.py", folder=folder),
            measure(peers.rimpy, HERE / "peers/with_rimpy.py", ".", folder=folder),
        ]
        ours, theirs = (
            Measured(run.result["seconds"], run.megabytes, run.output) for run in inside
        )
        yield beside("point estimate alone, inside Python", ours, "rimpy", theirs)


def small(peers):
    with workload(2_000, csv=True) as folder:
        load(folder)
        ours = estimate(folder, replicates=500, repeats=5)
        yield beside("2,000 rows, 500 replicates", ours, "svy", svy(peers, folder, 500, 5))
        yield beside("the same", ours, "R survey", r_survey(folder, 500))
    with workload(50_000, csv=True) as folder:
        load(folder)
        yield beside("50,000 rows", estimate(folder), "R survey", r_survey(folder, 200))


def large(peers):
    with workload(MILLION) as folder:
        load(folder)
        base = estimate(folder)
    with workload(10 * MILLION) as folder:
        load(folder)
        yield against("10,000,000 rows", estimate(folder), "1,000,000 rows", base)
    cap = ("--memory-limit", "4GB")
    with workload(100 * MILLION) as folder:
        loading, ours = together(load(folder, *cap)), estimate(folder, *cap, repeats=1)
    yield against("100,000,000 rows, `--memory-limit 4GB`", ours, "1,000,000 rows", base)
    yield "loading those", loading, "", ""


def wide(peers):
    with workload(300_000, "wide") as folder:
        load(folder)
        ours = estimate(folder, terms=TWELVE_MARGINS, replicates=500, repeats=1)
        cells = nrw("sql", "SELECT count(*) AS n FROM cells", folder=folder).result["n"]
        work = f"300,000 rows, 12 margins, {cells:,} cells, 500 replicates"
        yield beside(work, ours, "svy", svy(peers, folder, 500))


def many(peers):
    with workload(MILLION, "many") as folder:
        load(folder)
        one, outcomes = estimate(folder), [f"y{number}" for number in range(OUTCOMES)]
        yield against(f"{OUTCOMES} outcomes", estimate(folder, outcomes=outcomes), "one", one)
        yield against(f"{DOMAINS} domains", estimate(folder, "--by", "area"), "one", one)


def loading(peers):
    with workload(10 * MILLION, csv=True) as folder:
        plain = measure(sys.executable, HERE / "peers/with_duckdb.py", folder=folder)
        ours = nrw("load", "survey", "survey.csv", "--name", "s", *DESIGN, folder=folder)
    if ours.result["rows"] != 10 * MILLION:
        raise SystemExit(f"Only {ours.result['rows']:,} rows were loaded.")
    yield against("loading 10,000,000 rows of CSV", ours, "DuckDB, given the types", plain)


def studies(peers):
    with tempfile.TemporaryDirectory() as folder:
        for name in ("margins", "schools", "rates", "variance", "informative"):
            yield f"`nrw study {name}`", nrw("study", name, folder=folder), "", ""


JOBS = {job.__name__: job for job in (million, small, large, wide, many, loading, studies)}
