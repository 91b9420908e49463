"""No Mac, ARM or Windows machine runs the tests, so the code is put through LLVM for each."""

import re

import numba
import pytest
from llvmlite import binding
from numba.core.codegen import CPUCodeLibrary

from esfera.dsp import mixing
from esfera.dsp.native import lanes, system
from esfera.dsp.native.arrays import zeros
from esfera.dsp.native.system import Counter


def uses_everything(x, counter):
    mode = system.float_mode()
    system.set_float_mode(mode | 1)
    a, b = lanes.load(x, 0, 0), lanes.reverse(lanes.load(x, 1, 0)) + lanes.lane_numbers()
    mask = (a > b) & ~(a <= 0) | (a == b)
    lanes.store(x, 2, 0, lanes.where(mask, lanes.sqrt(abs(a * b - 1)), lanes.floor(-a / b)))
    lanes.accumulate(x, 3, 0, lanes.maximum(a, b) + lanes.minimum(a, lanes.splat(1)))
    lanes.transpose(x, 0, 0, x, 16, 0)
    system.publish(counter, system.exchange(counter, system.observe(counter)))
    system.poke(mode, 1, counter.value)
    system.call_back(mode, x, x, 64, counter)
    return (
        lanes.total(a) + lanes.largest(b) + lanes.lane(a, 3) + lanes.any_lane(mask) + system.now()
    )


class Lowered(BaseException):
    pass


def retarget(code, triple, processor):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    machine = binding.Target.from_triple(triple).create_target_machine(
        cpu=processor, codemodel="small"
    )
    module = binding.parse_assembly(code)
    module.triple, module.data_layout = triple, str(machine.target_data)
    return machine, module


@pytest.mark.parametrize(
    ("triple", "processor", "instructions"),
    [
        ("arm64-apple-darwin", "apple-m1", ["fpcr", "fmla", "stlr", "swpal"]),
        ("aarch64-unknown-linux-gnu", "generic", ["fpcr", "fmla", "stlr", "ldar"]),
        ("x86_64-pc-windows-msvc", "haswell", ["ldmxcsr", "vfm", "ymm", "xchg"]),
    ],
)
def test_all_unsafe_code_compiles_for(triple, processor, instructions, monkeypatch):
    add = CPUCodeLibrary.add_ir_module

    def stop_before_this_machine_gets_it(library, module):
        if "esfera_clock" in module.globals:
            raise Lowered(str(module))
        add(library, module)

    monkeypatch.setattr(CPUCodeLibrary, "add_ir_module", stop_before_this_machine_gets_it)
    monkeypatch.setattr(system, "_MACHINE", triple.split("-")[0])
    if "windows" in triple:
        monkeypatch.setattr(system, "_CLOCK_ID", None)
    options = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    with pytest.raises(Lowered) as lowered:
        numba.njit(**options)(uses_everything)(zeros(32, 16), Counter())

    machine, module = retarget(str(lowered.value), triple, processor)
    assembly = machine.emit_assembly(module.clone()).lower()
    assert [name for name in instructions if name not in assembly] == []
    assert set(re.findall(r"^\s(?:bl|callq)\s+_?([a-z]\w+)", assembly, re.M)) == {"esfera_clock"}
    assert machine.emit_object(module)


@pytest.mark.parametrize(
    ("kernel", "arguments"),
    [
        (mixing.mix, [zeros(1, 16)] * 3),
        (mixing.mix_ramped, [*[zeros(1, 16)] * 2, zeros(1, dtype="int64"), *[zeros(1, 16)] * 2]),
    ],
)
def test_the_mixing_sums_stay_in_the_registers_of_avx2(kernel, arguments):
    kernel.compile(signature := tuple(map(numba.typeof, arguments)))
    machine, module = retarget(kernel.inspect_llvm(signature), "x86_64-unknown-linux", "haswell")
    blocks = re.split(r"^(?=\.LBB)", machine.emit_assembly(module), flags=re.M)
    loops = [re.match(r"(\.LBB\w+):.*?\sj\w+\s+\1\n", block, re.S) for block in blocks]
    sums = [loop[0] for loop in loops if loop and "vfmadd" in loop[0]]
    assert sums and not [loop for loop in sums if re.search(r"ymm\d+, -?\d*\(%rsp\)", loop)]
