import inspect
import re

import pytest
import typer

import geoacoustic as ga
from geoacoustic.cli.commands import app


def public():
    for module in (ga, ga.plot, ga.pings):
        for name in module.__all__:
            item = getattr(module, name)
            yield name, item
            if inspect.isclass(item):
                for key, member in vars(item).items():
                    if key[0] != "_" and hasattr(member, "__get__"):
                        yield f"{name}.{key}", getattr(item, key)


@pytest.mark.parametrize("item", [pytest.param(item, id=name) for name, item in public()])
def test_each_public_argument_is_described(item):
    assert item.__doc__
    if not callable(item) or (inspect.isclass(item) and issubclass(item, Exception)):
        return
    signature = inspect.signature(item)
    section = inspect.getdoc(item).partition("Args:\n")[2].partition("\n\n")[0]
    described = re.findall(r"(?m)^    \**(\w+): \S", section)
    assert described == [name for name in signature.parameters if name[0] != "_" and name != "self"]
    # NumPy's aliases for arrays run to hundreds of characters if they are evaluated.
    assert "numpy." not in str(signature)


def test_each_command_and_option_is_described():
    for name, command in typer.main.get_command(app).commands.items():
        assert command.help, name
        assert [given.name for given in command.params if not given.help] == [], name
