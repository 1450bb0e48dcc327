"""Counting the kernels and the memory traffic of a program that XLA has compiled for a GPU."""

import math
import re
from collections import Counter
from typing import NamedTuple

LAUNCH_NOTHING = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all", "copy-done"}
LOOP_LABEL = r"LOOP_\w+"


class Instruction(NamedTuple):
    shape: str
    opcode: str
    operands: list
    attributes: str

    def called(self, role):
        return re.search(rf"{role}=%([\w.-]+)", self.attributes)[1]


def parse(text):
    """{computation: {name: instruction}}"""
    module = {}
    for line in text.splitlines():
        if header := re.match(r"(ENTRY )?%(\S+) .*\{$", line):
            body = module["ENTRY" if header[1] else header[2]] = {}
        elif found := re.match(r"\s+(?:ROOT )?%(\S+) = (.*?) ([a-z][\w-]*)\((.*?)\)(.*)", line):
            body[found[1]] = Instruction(found[2], found[3], re.findall(r"%([\w.-]+)", found[4]), found[5])
    return module


def size(shape):
    """In bytes."""
    arrays = re.findall(r"(?:pred|[a-z]+(\d+))\[([\d,]*)\]", shape)
    return sum(int(bits or 8) // 8 * math.prod(map(int, re.findall(r"\d+", dims))) for bits, dims in arrays)


def traffic(module, body, instruction):
    """Bytes that a kernel reads and writes. A gather, scatter or slice pays only for what it touches."""
    if instruction.opcode != "fusion":
        return size(instruction.shape) + sum(size(body[operand].shape) for operand in instruction.operands)
    fused = module[instruction.called("calls")]

    def touched(value):
        total = 0
        for name, (result, opcode, inputs, _) in fused.items():
            if value not in inputs:
                continue
            if opcode == "bitcast":
                total += touched(name)
            elif inputs[0] == value and opcode in ("gather", "slice", "dynamic-slice"):
                total += size(result)
            elif inputs[0] == value and opcode in ("scatter", "dynamic-update-slice"):  # in place
                total += size(fused[inputs[2 if opcode == "scatter" else 1]].shape) - size(result)
            else:
                return size(fused[value].shape)
        return min(total, size(fused[value].shape))

    return size(instruction.shape) + sum(touched(name) for name, part in fused.items() if part.opcode == "parameter")


def census(module, trips, waiting, computation="ENTRY"):
    """What one execution launches, with its loops multiplied out.

    `trips` has the mean count of each labelled loop. The host waits for each test of the loops named in `waiting`.
    """
    total, body = Counter(), module[computation]
    for name, instruction in body.items():
        if instruction.opcode == "while":
            known = re.search(r'known_trip_count":\{"n":"(\d+)"', instruction.attributes)
            count = int(known[1]) if known else trips[re.findall(LOOP_LABEL, instruction.attributes)[-1]]
            step, test = (census(module, trips, waiting, instruction.called(role)) for role in ("body", "condition"))
            total.update({key: value * count for key, value in step.items()})
            if not known:  # the test, and then the host's wait or the kernel that sets the graph's condition
                test += Counter(host_syncs=1) if name in waiting else Counter(kernels=1)
                total.update({key: value * (count + 1) for key, value in test.items()})
        elif instruction.opcode in ("call", "conditional"):
            raise NotImplementedError(f"cannot count {name}, a {instruction.opcode}")
        elif instruction.opcode not in LAUNCH_NOTHING:
            total.update(kernels=1, bytes=traffic(module, body, instruction))
    return total


def loops_on_host(module, thunks):
    """All loops, unless the dump of the thunks shows that none is left outside a CUDA graph."""
    outermost = [line for line in thunks.splitlines() if re.match(r"\d+: ", line)]
    if not outermost:
        raise ValueError("the dump of the thunks has changed its form")
    loops = {name for body in module.values() for name, instruction in body.items() if instruction.opcode == "while"}
    return loops if any("kWhile" in line for line in outermost) else set()
