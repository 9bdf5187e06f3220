"""What a newcomer reads first."""

import pkgutil
import re
import shlex

import pytest
import typer

from sepp import cli, commands

NAMES = [name for names in cli.JOBS.values() for name in names]


def test_every_command_is_listed_under_a_job_with_the_demo_first(run_sepp):
    modules = {each.name.replace("_", "-") for each in pkgutil.iter_modules(commands.__path__)}
    assert sorted(NAMES) == sorted(modules)
    text = run_sepp("--help").out
    assert re.findall(r"^│ ([a-z][a-z-]*)  ", text, re.MULTILINE) == NAMES
    assert all(job in text for job in cli.JOBS) and "<bool>" not in text


@pytest.mark.parametrize("name", NAMES)
def test_help_shows_no_python_type_and_an_example_that_parses(run_sepp, name):
    assert not re.search(r"<(bool|int|str|float|list|path)", run_sepp(name, "--help").out, re.I)
    command = typer.main.get_command(cli._build_app(name)).commands[name]
    _, own, *arguments = shlex.split(command.help.partition("Example:")[2])
    assert own == name and command.make_context(name, arguments).params


def test_the_shell_completes_commands_and_options(run_sepp, monkeypatch):
    monkeypatch.setenv("_SEPP_COMPLETE", "complete_bash")
    for words, wanted in (("sepp loc", "locate"), ("sepp locate --emitter-sp", "--emitter-speed")):
        monkeypatch.setenv("COMP_WORDS", words)
        monkeypatch.setenv("COMP_CWORD", str(len(words.split()) - 1))
        assert run_sepp().out.split() == [wanted]


@pytest.mark.parametrize("name", NAMES)
def test_options_show_their_value_and_a_scenario_comes_with_set_and_seed(name):
    command = typer.main.get_command(cli._build_app(name)).commands[name]
    parameters = command.get_params(typer.Context(command))
    options = {each.opts[0]: each for each in parameters if each.param_type_name == "option"}
    assert all(each.is_flag or each.display_type_rich(None) for each in options.values())
    assert "--scenario" not in options or {"--set", "--seed"} <= options.keys()
