"""A simulation study's page."""

import pandas as pd

from nrwarehouse.errors import figure
from nrwarehouse.report import plots
from nrwarehouse.report.page import Block, Page, Section, Table
from nrwarehouse.report.plots import Plot

# Each figure's title, and the value that a good method has.
_FIGURES = {
    "rmse": ("Root mean squared error", 0.0),
    "bias": ("Bias", 0.0),
    "noncoverage": ("Share of 95% intervals that miss", 0.05),
    "width": ("Width of the 95% interval", None),
}
_SCENARIO = ["response", "sampling", "outcome", "n"]


def study_page(results: pd.DataFrame, title: str) -> Page:
    first = results.iloc[0]
    varying = [name for name in _SCENARIO if results[name].nunique() > 1]
    scenario = results[varying].astype(str).agg(" | ".join, axis=1)
    sections = []
    for name, (heading, ideal) in _FIGURES.items():
        if results[name].notna().any():
            by_method = results.groupby("method", sort=False)[name]
            series = {str(method): values.to_numpy() for method, values in by_method}
            drawing = plots.dots(
                list(scenario.unique()),
                series,
                heading,
                reference=ideal,
                percent=name == "noncoverage",
            )
            averages = ", ".join(
                f"{method} {figure(values.abs().mean())}" for method, values in by_method
            )
            said = f"{heading}, by scenario and method. Its average size is: {averages}."
            sections.append(
                Section(
                    heading,
                    f"Each row is a scenario: {' | '.join(varying)}.",
                    [Block(plots=[Plot(name, said, drawing)])],
                )
            )
    table = Table.of(
        results.drop(columns=["study", "repetitions", "seed"]).rename(
            columns=lambda name: name.replace("_", " ")
        )
    )
    sized = f" --n {first['n']}" if first["study"] not in ("rates", "variance") else ""
    command = (
        f"nrw study {first['study']} --repetitions {first['repetitions']} --seed "
        f"{first['seed']}{sized}"
    )
    sections += [
        Section("All the figures", blocks=[Block(table=table)]),
        Section("To reproduce this study", command=command),
    ]
    return Page(title, f"{first['repetitions']:,} repetitions of each scenario", sections)
