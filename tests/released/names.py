"""Lists the public names of stetho as `module:name(parameters)`, and its commands with their flags."""

import argparse
import ast
import importlib
import inspect
import pkgutil
from dataclasses import fields, is_dataclass

import stetho
import stetho.cli


def _defined(module):
    names = list(getattr(module, "__all__", []))
    for node in ast.parse(inspect.getsource(module)).body:
        if isinstance(node, ast.FunctionDef | ast.ClassDef):
            names.append(node.name)
        elif isinstance(node, ast.Assign | ast.AnnAssign):
            for target in getattr(node, "targets", None) or [node.target]:
                names += [part.id for part in ast.walk(target) if isinstance(part, ast.Name)]
    return [name for name in dict.fromkeys(names) if not name.startswith("_")]


def members(kind):
    """The public methods, properties and fields that stetho's own classes give this one."""
    own = [base for base in kind.__mro__ if base.__module__.startswith("stetho")]
    names = [name for base in own for name in vars(base)] + list(getattr(kind, "model_fields", []))
    names += [field.name for field in fields(kind)] if is_dataclass(kind) else []
    return sorted({name for name in names if not name.startswith("_")} - {"model_config"})


def parameters(value):
    """Such as `(a, b=..., *, c)`. Empty for what is not one of stetho's functions or classes."""
    if not (callable(value) and getattr(value, "__module__", "").startswith("stetho")):
        return ""
    try:
        found = inspect.signature(value).parameters.values()
    except ValueError:  # an exception's class
        return ""
    bare = [p.replace(annotation=p.empty, default=p.empty if p.default is p.empty else ...) for p in found]
    return str(inspect.Signature(bare)).replace("Ellipsis", "...")


def public_names():
    for found in pkgutil.walk_packages(stetho.__path__, "stetho."):
        if "._" in found.name:
            continue
        module = importlib.import_module(found.name)
        yield f"{found.name}:"
        for name in _defined(module):
            value = getattr(module, name)
            yield f"{found.name}:{name}{parameters(value)}"
            for member in members(value) if inspect.isclass(value) else ():
                yield f"{found.name}:{name}.{member}{parameters(getattr(value, member, None))}"


def _usages(words, parser):
    yield words
    for action in parser._actions:
        yield from (f"{words} {flag}" for flag in action.option_strings)
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from _usages(f"{words} {name}", inner)


def commands():
    """Such as `registry pull --out`."""
    usages = []
    for found in pkgutil.iter_modules(stetho.cli.__path__):
        if hasattr(module := importlib.import_module(f"stetho.cli.{found.name}"), "add_arguments"):
            module.add_arguments(parser := argparse.ArgumentParser(add_help=False))
            usages += _usages(found.name, parser)
    return usages
