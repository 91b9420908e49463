"""Released names are promises. A new one is added to the list, and none leaves it."""

import typer

from esfera.control.cli import build_app
from esfera.control.readings import MEASURES, STATUS
from esfera.renderer.model.keys import KEYS
from support import ROOT

COMMANDS = typer.main.get_command(build_app()).commands


def options_of(command):
    return [parameter for parameter in command.params if parameter.param_type_name == "option"]


def public_names():
    flags = {
        f"{name}{flag}"
        for name, command in COMMANDS.items()
        for option in options_of(command)
        for flag in option.opts
    }
    readings = {f"/status/{name}" for name in STATUS} | {f"/meter/N/{name}" for name in MEASURES}
    return flags | readings | set(KEYS)


def test_the_flags_keys_and_readings_are_those_on_the_list():
    assert public_names() == set((ROOT / "tests/samples/public-names.txt").read_text().split())


def test_every_option_explains_itself_and_has_one_long_name():
    for command in COMMANDS.values():
        for option in options_of(command):
            assert option.help and (option.is_flag or option.metavar), option.opts
            assert option.opts[1:] == ["-o"] * (option.opts[0] == "--output")
