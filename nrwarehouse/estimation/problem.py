"""Prepares a request for fitting, and refuses it with all its faults at once."""

from dataclasses import dataclass

from nrwarehouse import feedback
from nrwarehouse.cells.checks import check_cells, check_groups
from nrwarehouse.cells.layout import build_layout
from nrwarehouse.cells.plan import Plan, make_plan
from nrwarehouse.cells.table import CellReader, CellTable
from nrwarehouse.errors import Faults, listed
from nrwarehouse.inputs import MarginSet
from nrwarehouse.methods.sample import Layout, Sample
from nrwarehouse.replicates.groups import Groups
from nrwarehouse.request import Request
from nrwarehouse.store import catalog, margins, surveys
from nrwarehouse.store.session import Session


@dataclass(frozen=True)
class Problem:
    plan: Plan
    margin_set: MarginSet | None
    reader: CellReader
    cells: CellTable
    layout: Layout
    groups: Groups | None

    @property
    def full_sample(self) -> Sample:
        return Sample.of(self.layout, self.cells.sums.__getitem__)


def prepare(session: Session, survey_name: str, request: Request) -> Problem:
    faults = Faults()
    plan = make_plan(request, surveys.read(session, survey_name), faults)
    margin_set = None
    if request.margins is not None:
        with faults.collecting():
            margin_set = margins.read(session, request.margins)
    elif plan.post_stratifiers:
        held = catalog.names(session, "margins")
        advice = f"Choose from: {listed(held)}." if held else "Load one with `nrw load margins`."
        faults.add(f"A -z term needs --margins, the set that holds its shares. {advice}")
    reader, groups = CellReader(session, plan), None
    with feedback.progress("Counting cells"):
        layout, cells = build_layout(plan, reader.cells(faults), margin_set, faults)
        check_cells(plan, layout, cells, faults)
        if plan.variance:
            groups = reader.groups()
            check_groups(plan, groups, faults)
    faults.raise_if_any()
    return Problem(plan, margin_set, reader, cells, layout, groups)
