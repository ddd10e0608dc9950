"""Lists the installed package's names, signatures and attributes, as `listing.rs` describes."""

import importlib
import inspect
from collections.abc import Callable, Iterator
from inspect import Parameter
from types import ModuleType
from typing import Any, Literal, get_args, get_origin, get_type_hints


def annotation(function: Callable[..., Any], parameter: Parameter) -> Any:
    """What an annotation names, or what it unpacks. It may name what only a type checker has."""
    text = parameter.annotation
    if not isinstance(text, str):
        return text
    if text.startswith("Unpack["):
        text = text.removeprefix("Unpack[").removesuffix("]")
    try:
        return eval(text, inspect.unwrap(function).__globals__)
    except NameError:
        return None


def choices(key: str, hint: Any) -> Iterator[str]:
    if get_origin(hint) is Literal:
        yield from (f"{key} accepts {value!r}" for value in get_args(hint))
    else:
        for part in get_args(hint):
            yield from choices(key, part)


def signature(path: str, function: Callable[..., Any], bound: bool = False) -> Iterator[str]:
    """`bound` leaves out a first parameter that the caller does not write."""
    parameters = list(inspect.signature(function).parameters.values())[bound:]
    needed = []
    for position, parameter in enumerate(parameters, 1):
        key, hint = f"{path}({parameter.name})", annotation(function, parameter)
        if parameter.kind is Parameter.VAR_POSITIONAL:
            yield f"{path} takes any arguments"
        elif parameter.kind is Parameter.VAR_KEYWORD and hasattr(hint, "__optional_keys__"):
            for name, option in get_type_hints(hint).items():
                yield f"{path}({name}) can be named"
                yield from choices(f"{path}({name})", option)
        elif parameter.kind is Parameter.VAR_KEYWORD:
            yield f"{path} takes any keywords"
        else:
            if parameter.kind is not Parameter.POSITIONAL_ONLY:
                yield f"{key} can be named"
            if parameter.kind is not Parameter.KEYWORD_ONLY:
                yield f"{key} position = {position}"
            if parameter.default is Parameter.empty:
                needed.append(parameter.name)
            else:
                yield f"{key} default = {parameter.default!r}"
            yield from choices(key, hint)
    yield f"{path} needs = ({' '.join(sorted(needed))})"


def members(path: str, kind: type, package: str) -> Iterator[str]:
    """What the package's own classes among these bases define."""
    own = [base for base in kind.__mro__ if base.__module__.partition(".")[0] == package]
    for base in kind.__mro__[1:-1]:
        if base not in own or issubclass(base, Exception):
            yield f"{path} is a {base.__name__}"
    if not issubclass(kind, dict | Exception):
        constructors = (vars(base).get(name) for base in own for name in ("__new__", "__init__"))
        written = next(filter(None, constructors), None)
        if inspect.isfunction(written := getattr(written, "__func__", written)):
            yield from signature(path, written, bound=True)
        else:
            yield from signature(path, kind)
    for name in {name for base in own for name in (*vars(base), *inspect.get_annotations(base))}:
        member = getattr(kind, name, None)
        if name.startswith("_"):
            continue
        if not inspect.isroutine(member):
            yield f"{path}.{name} = attribute"
            continue
        static = isinstance(inspect.getattr_static(kind, name), staticmethod)
        shared = static or hasattr(member, "__self__")
        yield f"{path}.{name} = {'class method' if shared else 'method'}"
        yield from signature(f"{path}.{name}", member, bound=not shared)


def surface(package: ModuleType) -> Iterator[str]:
    for name in package.__all__:
        path, value = f"{package.__name__}.{name}", getattr(package, name)
        if inspect.isclass(value):
            yield f"{path} = class"
            yield from members(path, value, package.__name__)
        elif callable(value):
            yield f"{path} = function"
            yield from signature(path, value)
        else:
            yield f"{path} = {type(value).__name__}"


def results(minvar: ModuleType) -> Iterator[str]:
    """What only a call shows: a frame's columns, and that declared attributes are set."""
    model = minvar.Model(A=0.5, C=1, Q=1, R=1, prior_mean=0, prior_covariance=1, states=["x"])
    frame = minvar.run(model, [1.0], interval=0.95).to_frame(covariance=True)
    for position, column in enumerate([frame.index.name, *frame.columns]):
        yield f"minvar.Result.to_frame column {position} = {column}"
    for made in (model, minvar.Estimator(model)):
        for name in dir(made):
            if not name.startswith("_") and not callable(getattr(made, name)):
                yield f"a minvar.{type(made).__name__} has {name}"


if __name__ == "__main__":
    package = importlib.import_module("minvar")
    print(*surface(package), *results(package), sep="\n")
