import json
import shlex
import sys
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest

import nrwarehouse
from nrwarehouse.cli import main

DATA = Path(__file__).parent / "data"


@dataclass
class Finished:
    code: int
    out: str
    err: str


class Command:
    """Runs `nrw` in this process, in the test's own folder."""

    def __init__(self, monkeypatch, capsys):
        self.monkeypatch, self.capsys = monkeypatch, capsys

    def run(self, line):
        self.monkeypatch.setattr(sys, "argv", ["nrw", *shlex.split(line)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return Finished(stopped.value.code, *self.capsys.readouterr())

    def __call__(self, line):
        finished = self.run(line)
        assert finished.code == 0, finished.err
        return finished

    def rows(self, line):
        return json.loads(self(f"{line} --format json").out)

    def refuses(self, line, *words):
        finished = self.run(line)
        assert finished.code == 1, finished.err
        for word in words:
            assert word in finished.err
        return finished.err


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("NRW_DB", raising=False)
    monkeypatch.setenv("NRW_DEBUG", "1")
    monkeypatch.setenv("COLUMNS", "200")


@pytest.fixture
def nrw(monkeypatch, capsys):
    return Command(monkeypatch, capsys)


@pytest.fixture
def wh(tmp_path):
    return nrwarehouse.open(tmp_path / "warehouse.duckdb")


@pytest.fixture
def school_files(tmp_path):
    for file in DATA.glob("schools_*.csv"):
        (tmp_path / file.name).write_bytes(file.read_bytes())


@pytest.fixture
def schools(wh):
    """The stratified sample as 's', with one-way margins 'm' and the joint table 'joint'."""
    design = {"responded": "responded", "weight": "wt", "strata": "stype"}
    wh.load_survey(DATA / "schools_stratified.csv", name="s", **design)
    wh.load_margins(DATA / "schools_margins.csv", name="m")
    wh.load_margins(DATA / "schools_joint.csv", name="joint")
    return pd.read_csv(DATA / "schools_stratified.csv")


@pytest.fixture
def small(wh):
    """Five rows whose mean, raked to 'm', is 0.75 × 2 + 0.25 × 20 = 6.5."""
    units = pd.DataFrame({"g": ["North"] * 2 + ["South"] * 3, "y": [1, 3, 10, 20, 30]})
    wh.load_survey(units, name="s")
    wh.load_margins(pd.DataFrame({"g": ["North", "South"], "count": [300, 100]}), name="m")
    return units
