"""`simulate` runs a config; `record` puts a comparison into docs/validation.md."""

import hashlib
import inspect
import json
import os
from pathlib import Path

import pytest
from support import ROOT
from validation.recorder import FAILED, PASSED, Recorder, rewrite

from omegafarm.farm import run


@pytest.fixture(scope="module")
def simulate(ray, tmp_path_factory):
    """A config run once. Where VALIDATION_STORES names a folder the stores stay there, to be analysed again."""
    folder = Path(os.environ.get("VALIDATION_STORES") or tmp_path_factory.getbasetemp())

    def finished(config, **overrides):
        overrides = {key.replace("__", "."): value for key, value in overrides.items()}
        text = json.dumps([config.read_text() if isinstance(config, Path) else config, overrides])
        store = folder / f"{hashlib.sha256(text.encode()).hexdigest()[:16]}.zarr"
        dataset = run(config, store, workers=1, overrides=overrides)
        assert (dataset["phase"] == "done").all(), dataset["phase"].values
        return dataset

    return finished


@pytest.fixture
def record(request):
    """Rows for this test's section. The first line of its docstring is the heading, and the rest the text."""
    recorder, failures = Recorder(), request.session.testsfailed
    yield recorder
    key = f"{request.path.stem}::{request.node.originalname}"
    heading, _, text = (inspect.getdoc(request.function) or request.node.originalname).partition("\n")
    recorder.text(request.node.name, FAILED if request.session.testsfailed > failures else PASSED)
    cases = hasattr(request.node, "callspec")
    rewrite(ROOT / "docs" / "validation.md", key, heading.rstrip("."), text.strip(), recorder.rows, keep=cases)
