"""The public surface as plain data: every name, argument, attribute and flag."""

import dataclasses
import inspect

import typer

import bolza
from bolza.cli.app import _application


def arguments(function):
    """In order: [name, how it is passed, its default]."""
    return [
        [p.name, p.kind.name, "required" if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
    ]


def members(kind):
    """A method's arguments, and null for an attribute."""
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    names = sorted(name for name in {*dir(kind), *fields} - {*dir(Exception)} if name[0] != "_")
    found = {name: getattr(kind, name, None) for name in names}
    return {name: arguments(value) if inspect.isfunction(value) else None for name, value in found.items()}


def flags(command):
    """[its default, whether it takes no value, whether it repeats]."""
    return {
        flag: [repr(option.default), getattr(option, "is_flag", False), option.multiple]
        for option in command.params
        if option.param_type_name == "option"
        for flag in (*option.opts, *option.secondary_opts)
    }


def surface():
    public = {name: getattr(bolza, name) for name in bolza.__all__}
    root = typer.main.get_command(_application())
    return {
        "functions": {name: arguments(value) for name, value in public.items() if inspect.isfunction(value)},
        "classes": {name: members(value) for name, value in public.items() if inspect.isclass(value)},
        "commands": {name: flags(command) for name, command in {"bolza": root, **root.commands}.items()},
    }
