"""R survey, given our weights and the call that we print, finds our results. Needs Rscript."""

import subprocess

import pytest


@pytest.mark.parametrize("variance", ["--variance jackknife", "--replicates 50"])
def test_r_finds_the_same_estimate_and_standard_error(nrw, school_files, variance):
    design = "--responded responded --weight wt --strata band --cluster district"
    nrw(f"load survey schools_clustered.csv --name s {design}")
    nrw("load margins schools_margins.csv --name m")
    (ours,) = nrw.rows(
        f"estimate s -y api00 -x all_tested -z awards --margins m -m pred1 {variance}"
    )
    note = nrw("weights run1 --with-replicates --out w.csv").err
    (call,) = [line for line in note.splitlines() if "svrepdesign" in line]
    script = (
        f"library(survey); d <- read.csv('w.csv'); m <- svymean(~api00, {call}); "
        "cat(sprintf('%.12g', c(coef(m), SE(m))))"
    )
    theirs = subprocess.run(["Rscript", "-e", script], capture_output=True, text=True, check=True)
    assert list(map(float, theirs.stdout.split())) == pytest.approx([ours["estimate"], ours["se"]])
