"""The hot loop is made of vector instructions, on this CPU and on narrower ones."""

import os
import platform
import re
import subprocess
import sys

import llvmlite.binding as llvm
import numba
import pytest
from support import LIQUID, ROOT, system_of

from omegafarm.core.kernels import jit, lanes, pairs


@pytest.fixture(scope="module")
def loop():
    code = system_of(LIQUID)[0].interaction.programs[pairs.FORCES].code
    return numba.cfunc(pairs._SIGNATURE, **jit._OPTIONS)(pairs.LOOPS[pairs.FORCES](code, False))


def assert_vectorized(assembly, register):
    """The potential's one division, and every product: all on whole registers."""
    divisions = re.findall(r"^\s*v?f?div[ps]?[sd]?\s.*", assembly, re.MULTILINE)
    products = re.findall(r"^\s*(?:vfn?m(?:add|sub)\w+|fml[as]|v?mul[ps]d|fmul)\s.*", assembly, re.MULTILINE)
    assert divisions
    assert len(products) >= 9
    assert all(re.search(register, line) for line in divisions + products)


def test_on_this_cpu(loop):
    features = llvm.get_host_cpu_features()
    wide = features.get("avx512f") and lanes.WIDTH == 8 and not numba.config.CPU_NAME
    register = "zmm" if wide else "ymm" if features.get("avx") else r"pd\s|\.2d"
    assert_vectorized(loop._library.get_asm_str(), register)


def test_the_check_rejects_scalar_code():
    with pytest.raises(AssertionError):
        assert_vectorized("\tvdivsd\t%xmm1, %xmm0, %xmm0\n" + "\tvfmadd213sd\t%xmm1, %xmm0, %xmm0\n" * 9, "ymm")


def test_for_neon(loop):
    llvm.initialize_all_targets()
    llvm.initialize_all_asmprinters()
    try:
        target = llvm.Target.from_triple("aarch64-linux-gnu")
    except RuntimeError:
        pytest.skip("this llvmlite has no ARM back end")
    portable = re.sub(r'^target .*|"target-(cpu|features)"="[^"]*"', "", loop.inspect_llvm(), flags=re.MULTILINE)
    assert_vectorized(target.create_target_machine(opt=2).emit_assembly(llvm.parse_assembly(portable)), r"\.2d")


@pytest.mark.skipif(platform.machine() != "x86_64" or not llvm.get_host_cpu_features().get("avx2"), reason="needs AVX2")
def test_with_the_other_width_it_is_vectorized_and_right():
    """Three tests again, in a process whose Numba compiles for a CPU of 2013: four lanes if ours has eight."""
    chosen = "test_on_this_cpu or test_no_pair_is_missed or test_the_lanes_are"
    environment = os.environ | {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2,+fma"}
    environment["OMEGAFARM_LANES"] = "8" if lanes.WIDTH == 4 else ""
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/core", "-k", chosen]
    done = subprocess.run(command, cwd=ROOT, env=environment, capture_output=True, text=True)
    assert "3 passed" in done.stdout, done.stdout


@pytest.mark.validation
@pytest.mark.skipif(lanes.WIDTH == 4, reason="`make test` has run them with four lanes")
def test_every_kernel_is_right_with_four_lanes():
    command = [sys.executable, "-m", "pytest", "-q", "-p", "no:cacheprovider", "tests/core", "-k", "not other_width"]
    done = subprocess.run(command, cwd=ROOT, env=os.environ | {"OMEGAFARM_LANES": "4"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout
