"""A PTX kernel as C++: a function for each step, a run of instructions up to a branch or a meeting of lanes."""

from dataclasses import dataclass, field
from graphlib import TopologicalSorter

import numpy as np
from scipy.sparse.csgraph import connected_components

from stand_in_driver.ptx import read_entry
from stand_in_driver.statements import MEETINGS, Writer

EXIT = "EXIT"


@dataclass
class Step:
    code: list[str] = field(default_factory=list)
    instructions: int = 0
    float64_instructions: int = 0
    # Pairs of a condition and where it leads: a label, a step's number or EXIT. The last condition is "true".
    exits: list[tuple[str, str | int]] = field(default_factory=list)


def translate(ptx, kernel):
    """The source of a library that exports a `Kernel` named `kernel`."""
    entry = read_entry(ptx, kernel)
    writer = Writer(entry.symbols)
    steps = _steps(entry.instructions, writer)
    order = _execution_order(steps)
    place = {number: rank for rank, number in enumerate(order)} | {EXIT: EXIT}

    lines = ['#include "kernel.h"', f"alignas(16) static const u8 constants[] = {{{_listed([*entry.constants, 0])}}};"]
    for number in order:
        lines += [f"static int step{number}(Register* r, Lane* lane) {{", *steps[number].code]
        lines += [f"if ({condition}) return {place[target]};" for condition, target in steps[number].exits]
        lines.append("}")
    table = (f"{{step{n}, {steps[n].instructions}, {steps[n].float64_instructions}}}" for n in order)
    sizes = len(writer.registers) + 1, entry.space_bytes["shared"], entry.space_bytes["local"], entry.max_threads
    lines += [
        f"static const Step steps[] = {{{_listed(table)}}};",
        f"static const int parameter_bytes[] = {{{_listed([*entry.parameter_bytes, 0])}}};",
        f'extern "C" const Kernel kernel = {{steps, {_listed(sizes)}, {len(entry.parameter_bytes)}, parameter_bytes,',
        f"    constants, {len(entry.constants)}}};",
    ]
    return "\n".join(lines)


def _listed(values):
    return ", ".join(map(str, values))


def _steps(instructions, writer):
    steps, labelled = [Step()], {}

    def begin_step():
        steps[-1].exits.append(("true", len(steps)))
        steps.append(Step())
        writer.sites = 0

    for instruction in instructions:
        if instruction.labels and (steps[-1].instructions or steps[-1].code):
            begin_step()
        labelled |= dict.fromkeys(instruction.labels, len(steps) - 1)
        step = steps[-1]
        step.instructions += 1
        step.float64_instructions += "f64" in instruction.types
        if instruction.opcode in ("bra", "ret", "exit"):
            condition = writer.read(instruction.guard, "u8") if instruction.guard else "true"
            step.exits.append((condition, instruction.operands[0] if instruction.opcode == "bra" else EXIT))
            begin_step()
            if not instruction.guard:
                step.exits.pop()
        elif instruction.opcode in MEETINGS:
            before, after = writer.meeting(instruction)
            step.code.append(before)
            begin_step()
            steps[-1].code.append(after)
        else:
            step.code.append(writer.statement(instruction))
    steps[-1].exits.append(("true", EXIT))
    for step in steps:
        step.exits = [(condition, labelled.get(target, target)) for condition, target in step.exits]
    return steps


def _execution_order(steps):
    """Each step after all that lead to it, and a loop's steps together, so that lanes ahead wait for those behind."""
    leads_to = np.zeros((len(steps), len(steps)), bool)
    for number, step in enumerate(steps):
        leads_to[number, [target for _, target in step.exits if target != EXIT]] = True

    def ordered(members):
        if len(members) < 2:
            return members.tolist()
        edges = leads_to[np.ix_(members, members)]
        count, group = connected_components(edges, connection="strong")
        sorter = TopologicalSorter(dict.fromkeys(range(count), ()))
        for before, after in group[np.argwhere(edges)]:
            if before != after:
                sorter.add(after, before)
        order = []
        for each in sorter.static_order():
            loop = members[group == each]
            is_entered = leads_to[:, loop].sum(axis=0) > leads_to[np.ix_(loop, loop)].sum(axis=0)
            head = loop[is_entered.argmax()]
            order += [int(head), *ordered(loop[loop != head])]
        return order

    return [0, *ordered(np.arange(1, len(steps)))]
