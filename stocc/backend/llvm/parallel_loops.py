"""Several threads on one sample: its long loops are cut into a fixed number of parts.

The leader runs the kernel. For each such loop it posts a function of a part's number, and then all
the threads claim parts, each starting from a place of its own. The leader waits only for parts that
were claimed, so a helper that is late costs nothing. The cuts never depend on the threads.
"""

import platform
from collections.abc import Callable

from stocc.backend.abi import PARTS, Team
from stocc.backend.llvm.assembly import POINTER, VOID, Function, Operand, i64
from stocc.backend.llvm.instructions import OUTSIDE

TEAM, FRAME, PART = Operand("ptr", "%team"), Operand("ptr", "%frame"), Operand("i64", "%part")
_IS_X86 = platform.machine().lower() in ("x86_64", "amd64")
_SPINS = 128 if _IS_X86 else 4096
"""Before a waiting thread offers its core to others."""


def share(code: Function, function: str, frame: Operand) -> None:
    """Run `function(frame, part)` for every part."""
    if "lead" not in code.module:
        code.module["lead"], code.module["assist"] = _lead(code.module), _assist(code.module)
    code.call(VOID, "lead", TEAM, Operand("ptr", f"@{function}"), frame)


def _field(code: Function, field: Team) -> Operand:
    return code.address(TEAM, "i64", i64(field.value))


def _read(code: Function, field: Team) -> Operand:
    return code.make(i64(0), f"load atomic i64, {_field(code, field)} acquire, align 8")


def _wait(code: Function, until: Callable[[], Operand]) -> None:
    again, after = code.label(), code.label()
    code.do(f"br label %{again}")
    code.start(again)
    with code.counting(i64(0), i64(_SPINS)):
        code.branch(until(), after, waiting := code.label())
        code.start(waiting)
        if _IS_X86:  # The thread that it waits for may run on the same core.
            code.call(VOID, "llvm.x86.sse2.pause")
    code.call(Operand("i32", ""), f"{OUTSIDE}sched_yield")
    code.do(f"br label %{again}")
    code.start(after)


def _take_parts(code: Function, round: Operand, first: Operand) -> None:
    """A part is claimed by raising its word to the round's number, which a late thread cannot."""
    with code.counting(i64(0), i64(PARTS)) as step:
        part = code.binary("urem", code.binary("add", first, step), i64(PARTS))
        claim = code.address(_field(code, Team.CLAIMS), "i64", code.binary("mul", part, i64(8)))
        before = code.make(round, f"atomicrmw max {claim}, {round} acq_rel")
        with code.when(code.binary("icmp slt", before, round)):
            function, frame = (
                code.load(POINTER, _field(code, x), 8) for x in (Team.FUNCTION, Team.FRAME)
            )
            code.do(f"call void {function.name}({frame}, {part})")
            code.make(round, f"atomicrmw add {_field(code, Team.DONE)}, i64 1 acq_rel")


def _lead(module: dict[str, str]) -> str:
    code = Function(f"internal void @lead({TEAM}, ptr %function, {FRAME}) noinline #0", module)
    code.store(Operand("ptr", "%function"), _field(code, Team.FUNCTION), 8)
    code.store(FRAME, _field(code, Team.FRAME), 8)
    round = code.binary("add", _read(code, Team.ROUND), i64(1))
    code.do(f"store atomic {round}, {_field(code, Team.ROUND)} release, align 8")
    _take_parts(code, round, i64(0))
    wanted = code.binary("mul", round, i64(PARTS))
    _wait(code, lambda: code.binary("icmp eq", _read(code, Team.DONE), wanted))
    code.do("ret void")
    return code.text()


def _assist(module: dict[str, str]) -> str:
    """Until the round's number is negative."""
    code = Function(f"void @assist({TEAM}, i64 %first) #0", module)
    seen = code.variables([i64(0)])
    seen.set([i64(0)])
    with code.counting(i64(0), i64(2**62)):
        _wait(code, lambda: code.binary("icmp ne", _read(code, Team.ROUND), seen.get()[0]))
        seen.set([round := _read(code, Team.ROUND)])
        with code.when(code.binary("icmp slt", round, i64(0))):
            code.leave(VOID)
        _take_parts(code, round, Operand("i64", "%first"))
    code.do("ret void")
    return code.text()
