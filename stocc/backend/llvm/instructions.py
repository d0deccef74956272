"""The machine instruction of each elementwise op, on numbers and on vectors alike."""

from collections.abc import Sequence

from stocc.backend.llvm.assembly import Function, Operand, element_of, i64, number
from stocc.ir.registry import OPS
from stocc.ir.types import FLOAT, DType

# For floats, signed integers, and unsigned integers and bools.
_BINARY = {
    "add": ("fadd", "add", "add"),
    "subtract": ("fsub", "sub", "sub"),
    "multiply": ("fmul", "mul", "mul"),
    "divide": ("fdiv", "", ""),
    "less": ("fcmp olt", "icmp slt", "icmp ult"),
    "less_equal": ("fcmp ole", "icmp sle", "icmp ule"),
    "equal": ("fcmp oeq", "icmp eq", "icmp eq"),
    "not_equal": ("fcmp une", "icmp ne", "icmp ne"),
    **{name: ("", name, name) for name in ("and", "or", "xor")},
}
_INTRINSICS = {name: name for name in ("sqrt", "floor", "ceil", "trunc", "copysign")}
_INTRINSICS |= {"absolute": "fabs", "rint": "roundeven", "fma": "fmuladd"}
OUTSIDE = "stocc."
"""The prefix of the symbols that the loader supplies."""


def instruction(
    code: Function,
    op: str,
    operands: Sequence[Operand],
    given: DType,
    wanted: DType,
    fast_math: bool = False,
) -> Operand:
    """`given` is the dtype of the last operand, and `wanted` that of the result."""
    if op == "select":
        return code.select(*operands)
    operands = code.alike(*operands)
    a, b, column = operands[0], operands[-1], {"f": 0, "i": 1}.get(given.kind, 2)
    if fast_math and op == "fma":
        product = instruction(code, "multiply", operands[:2], given, wanted, fast_math)
        return instruction(code, "add", [product, b], given, wanted, fast_math)
    if fast_math and given.kind == "f" and op in ("add", "subtract", "multiply"):
        return code.binary(f"{_BINARY[op][column]} reassoc nsz contract", a, b)
    if op in _BINARY:
        return code.binary(_BINARY[op][column], a, b)
    if given.kind == "f" and op in _INTRINSICS:
        return code.call(a, f"llvm.{_INTRINSICS[op]}.{a.suffix}", *operands)
    if given.kind == "f" and OPS[op].outside:
        return _outside(code, OPS[op].outside, operands)
    match op:
        case "min" | "max":
            beats = code.binary(_BINARY["less"][column], *((b, a) if op == "min" else (a, b)))
            return code.select(beats, b, a)
        case "negative":
            return (
                code.make(a, f"fneg {a}")
                if given.kind == "f"
                else code.binary("sub", a.literal(0), a)
            )
        case "absolute":
            return code.call(a, f"llvm.abs.{a.suffix}", a, Operand("i1", "false"))
        case "not":
            return code.binary("xor", a, a.literal(-1))
        case "left_shift" | "right_shift":
            return _shift(code, op, a, b, given)
        case "quotient" | "fmod":
            return _divide(code, op, a, b, given)
        case "bitcast":
            return code.convert("bitcast", a, element_of(wanted))
        case "cast":
            return cast(code, a, given, wanted)
    raise NotImplementedError(f"there is no instruction for {op} on {given}")


def _shift(code: Function, op: str, a: Operand, amount: Operand, dtype: DType) -> Operand:
    """LLVM leaves a shift by the whole width undefined. NumPy shifts everything out."""
    width = 8 * dtype.itemsize
    within = code.binary("icmp ult", amount, a.literal(width))
    if op == "right_shift" and dtype.kind == "i":
        return code.binary("ashr", a, code.select(within, amount, a.literal(width - 1)))
    shifted = code.binary("shl" if op == "left_shift" else "lshr", a, amount)
    return code.select(within, shifted, a.literal(0))


def _divide(code: Function, op: str, a: Operand, b: Operand, dtype: DType) -> Operand:
    """The processor traps on a divisor of 0, and can on -1, also in a lane that is masked off."""
    signed = dtype.kind == "i"
    zero = code.binary("icmp eq", b, b.literal(0))
    minus_one = code.binary("icmp eq", b, b.literal(-1)) if signed else zero
    safe = code.select(code.binary("or", zero, minus_one), b.literal(1), b)
    result = code.binary("us"[signed] + ("div" if op == "quotient" else "rem"), a, safe)
    if op == "fmod":
        return result
    result = code.select(minus_one, code.binary("sub", a.literal(0), result), result)
    return code.select(zero, a.literal(0), result)


def cast(code: Function, word: Operand, given: DType, wanted: DType) -> Operand:
    element = element_of(wanted)
    if element == word.element:
        return word
    if wanted.kind == "b":
        zero = word._replace(name="zeroinitializer")
        return code.binary("fcmp une" if given.kind == "f" else "icmp ne", word, zero)
    if given.kind == "f" and wanted.kind == "f":
        return code.convert("fpext" if element == "double" else "fptrunc", word, element)
    if given.kind == "f":
        # Out of range the result is arbitrary, as in NumPy; frozen, it is at least a number.
        whole = code.convert("fptoui" if wanted == "uint64" else "fptosi", word, "i64")
        whole = code.make(whole, f"freeze {whole}")
        return whole if element == "i64" else code.convert("trunc", whole, element)
    if element == "double" and given == "int64" and word.lanes and not code.converts_vectors:
        return _as_doubles(code, word)
    if wanted.kind == "f":
        return code.convert("sitofp" if given.kind == "i" else "uitofp", word, element)
    if wanted.itemsize < given.itemsize:
        return code.convert("trunc", word, element)
    return code.convert("sext" if given.kind == "i" else "zext", word, element)


def _as_doubles(code: Function, whole: Operand) -> Operand:
    """Only AVX-512 converts such vectors. Here each half becomes the low bits of a large float."""
    low = code.binary("or", code.binary("and", whole, i64(2**32 - 1)), i64(0x4330 << 48))
    high = code.binary("xor", code.binary("lshr", whole, i64(32)), i64(0x4530 << 48 | 2**31))
    low, high = (code.convert("bitcast", half, "double") for half in (low, high))
    exact = code.binary("fsub", high, number(2.0**84 + 2.0**63 + 2.0**52, FLOAT))
    return code.binary("fadd", exact, low)


def _outside(code: Function, name: str, operands: Sequence[Operand]) -> Operand:
    """A function of a library, called for one lane after another."""
    like = operands[0]
    if not like.lanes:
        # Cython's functions take a flag after their own arguments.
        flag = [Operand("i32", "0")] * name.startswith("scipy.")
        return code.call(like, OUTSIDE + name, *operands, *flag)
    symbol = f"each.{name}.{like.suffix}"
    if symbol not in code.module:
        params = [like._replace(name=f"%x{n}") for n in range(len(operands))]
        header = f"internal {like.type} @{symbol}({', '.join(map(str, params))}) noinline #0"
        each = Function(header, code.module)
        slots, results = [each.variable(like) for _ in params], each.variable(like)
        for param, slot in zip(params, slots, strict=True):
            each.store(param, slot)
        with each.counting(i64(0), i64(like.lanes)) as lane:
            one = like._replace(lanes=0)
            numbers = [each.load(one, each.address(slot, "double", lane)) for slot in slots]
            each.store(_outside(each, name, numbers), each.address(results, "double", lane))
        each.do(f"ret {each.load(like, results)}")
        code.module[symbol] = each.text()
    return code.call(like, symbol, *operands)
