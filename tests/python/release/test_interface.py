"""A program written against a release keeps working."""

import importlib.metadata
import inspect
import json
import operator
import re

import pytest

import pfcore
from pfcore._cli import main
from pfcore._families._registry import KINDS
from stored import SAMPLES

RELEASED = json.loads((SAMPLES / "interface-v1.json").read_text())


@pytest.mark.parametrize("name", RELEASED["names"])
def test_a_released_name_takes_its_released_arguments(name):
    thing, released = operator.attrgetter(name)(pfcore), RELEASED["names"][name]
    if released is None:
        return
    now = [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(thing).parameters.values()
    ]
    assert [each for each in now if each in released] == released
    for place, (_, kind, default) in enumerate(now):
        if now[place] not in released:
            last = place >= len(released)
            assert kind == "VAR_KEYWORD" or (
                default is not None and (kind == "KEYWORD_ONLY" or last)
            )


@pytest.mark.parametrize("command", RELEASED["flags"])
def test_a_released_command_has_its_released_flags(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(RELEASED["flags"][command]) <= set(re.findall(r"-[-\w]+", capsys.readouterr().out))


@pytest.mark.parametrize("name", pfcore.__all__)
def test_everything_public_has_a_docstring(name):
    thing = getattr(pfcore, name)
    assert thing.__doc__
    for member, value in inspect.getmembers(thing) if inspect.isclass(thing) else ():
        if not member.startswith("_") and (
            isinstance(value, property) or inspect.isfunction(value)
        ):
            assert inspect.getdoc(value), member


def test_classes_are_pickled_by_their_public_names():
    classes = filter(inspect.isclass, (getattr(pfcore, name) for name in pfcore.__all__))
    assert {each.__module__ for each in classes} == {"pfcore"}


def test_each_family_has_its_own_name_in_files():
    assert len({kind.name for kind in KINDS}) == len(KINDS)


def test_the_version_is_the_installed_one():
    assert pfcore.__version__ == importlib.metadata.version("pfcore")
