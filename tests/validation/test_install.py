"""The installed product, away from the checkout."""

import json
import subprocess
import sys

import pytest
from support import ROOT

pytestmark = pytest.mark.validation


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_package_runs_the_liquid(source, tmp_path):
    def call(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, capture_output=True, text=True).stdout

    wanted, bin_ = f"git+{ROOT.as_uri()}", tmp_path / "environment/bin"
    call(sys.executable, "-m", "venv", "environment")
    if source == "wheel":
        call(bin_ / "pip", "wheel", "--no-deps", wanted)
        [wanted] = tmp_path.glob("*.whl")
    call(bin_ / "pip", "install", wanted)
    (tmp_path / "analysis.py").write_text("raise SystemExit('this module shadows ours')")
    call(bin_ / "omegafarm", "init", "lj-fluid")
    rows = json.loads(call(bin_ / "omegafarm", "run", "lj-fluid.toml", "--out", "fluid.zarr", "--format", "json"))
    assert rows[1]["potential_energy"] == pytest.approx(-4.768, abs=0.01)  # Thol et al. (2016), at T = 1.187
    call(bin_ / "omegafarm", "report", "fluid.zarr")
    assert "heat capacity" in (tmp_path / "report.html").read_text().lower()
