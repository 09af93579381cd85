"""The tutorial's files, commands and code, as they stand."""

import os
import re
import subprocess
import sys
from pathlib import Path

from support import ROOT


def test_the_tutorial_runs(tmp_path, monkeypatch):
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}")
    names = {}
    for language, code in re.findall(r"^```(\w*)\n(.*?)^```$", text, re.DOTALL | re.MULTILINE):
        if language == "toml":  # its first line is a comment that names the file
            Path(code.splitlines()[0].removeprefix("# ")).write_text(code, encoding="utf-8")
        elif language == "sh":
            done = subprocess.run(["sh", "-ec", code], capture_output=True, text=True, timeout=900)
            assert done.returncode == 0, f"{code}\n{done.stderr}"
        else:
            assert language == "python", code
            exec(code, names)
    assert "Verdict" in Path("report.html").read_text(encoding="utf-8")
    assert Path("figures/heat-capacity.pdf").exists() and Path("liquid.png").exists()
    # What the text says of its results.
    table = names["table"]
    assert abs(names["by_hand"] - table["heat_capacity"]).max() < 1e-3
    assert (abs(names["temperature"] - table["target_temperature"]) < 4 * table["temperature_err"]).all()
    assert names["found"].error > 1.3 * names["naive"]
    assert names["curve"]["heat_capacity"].notnull().all()
