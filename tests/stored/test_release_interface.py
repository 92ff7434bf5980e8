"""What release 22c51c8 made public (see record.py) is still accepted."""

import json
from pathlib import Path

import pytest

from osprey_gpu.configure.options import OPTIONS
from osprey_gpu.configure.yaml_file import read_yaml
from osprey_gpu.demo.synthetic import write_experiment
from support import interface
from support.cli import run

THEN = json.loads((Path(__file__).parent / "release_22c51c8/interface.json").read_text())
WIDER_COUNTS = {"0": "0?*", "1": "1?+*", "+": "+*", "?": "?*", "*": "*"}  # argparse's, that take the same words


def broken_calls(then, now):
    """How a call that the arguments `then` allowed could fail with the arguments `now`."""

    def names(arguments):
        return [argument.strip(":=") for argument in arguments]

    by_position = names(argument for argument in then if argument[0] not in ":*")
    if names(argument for argument in now if argument[0] not in ":*")[: len(by_position)] != by_position:
        yield f"the arguments no longer begin with {by_position}"
    yield from (f"{name} is gone" for name in names(then) if name not in names(now))
    required = [argument for argument in now if argument[0] != "*" and not argument.endswith("=")]
    were_required = names(argument for argument in then if not argument.endswith("="))
    yield from (f"{name} is now required" for name in names(required) if name not in were_required)


@pytest.mark.parametrize("now", [["b=", "a"], ["a"], ["a", "b"], ["a", ":b="], ["a", "b=", ":c"]])
def test_a_change_that_breaks_callers_is_noticed(now):
    assert list(broken_calls(["a", "b="], now))
    assert not list(broken_calls(["a", "b="], ["a=", "b=", "c="]))


def test_functions_take_their_arguments():
    now = interface.functions()
    assert not THEN["functions"].keys() - now.keys()
    faults = {name: list(broken_calls(then, now[name])) for name, then in THEN["functions"].items() if then}
    assert not {name: found for name, found in faults.items() if found}


def test_search_takes_its_keywords():
    assert not set(THEN["search_keywords"]["names"]) - OPTIONS.keys()


@pytest.mark.parametrize("command", THEN["flags"])
def test_commands_take_their_flags(command):
    now = interface.flags(command.split()[0])[command]
    assert not THEN["flags"][command].keys() - now.keys()
    for flag, (count, *choices) in THEN["flags"][command].items():
        new_count, *new_choices = now[flag]
        assert new_count in WIDER_COUNTS[count], flag
        assert not new_choices or (choices and set(choices) <= set(new_choices)), flag


def test_configuration_keys_take_their_values(tmp_path):
    for key, values in THEN["configuration_keys"].items():
        for value in values:
            (tmp_path / "a.yaml").write_text(key.replace(".", ":\n  ") + f": {value}\n")
            assert len(read_yaml(tmp_path / "a.yaml")) <= 1  # an unknown key or value raises


def test_tables_keep_their_columns(tmp_path):
    write_experiment(tmp_path, **interface.TINY)
    outcome = run(tmp_path, interface.SEARCH_WITH_EVERY_TABLE)
    assert outcome.status == 0, outcome.log
    now = interface.columns(tmp_path / "out")
    lost = {table: set(columns) - set(now.get(table, ())) for table, columns in THEN["columns"].items()}
    assert not {table: columns for table, columns in lost.items() if columns}
