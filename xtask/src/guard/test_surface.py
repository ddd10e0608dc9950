"""Each change of a signature loses a line of the listing, and an addition loses none."""

from types import ModuleType

import pytest
from surface import surface

PACKAGE = """
from __future__ import annotations
from typing import Literal, TypedDict
__all__ = ["Model", "run"]

class Options(TypedDict, total=False):
    strict: bool

class Model:
    size: int
    def __init__(self, a): ...
    def text(self, width=80): ...

def run(model, y, kind: Literal["kf", "mhe"] = "kf", *, t=None, **options: Unpack[Options]): ...
"""


def lines(source: str) -> set[str]:
    package = ModuleType("toy")
    exec(source, vars(package))
    return set(surface(package))


@pytest.mark.parametrize(
    ("old", "new", "lost"),
    [
        ('"Model", "run"', '"Model"', "toy.run = function"),
        ("model, y", "y, model", "toy.run(y) position = 2"),
        ("self, width", "self, *, width", "toy.Model.text(width) position = 1"),
        ("t=None", "times=None", "toy.run(t) can be named"),
        ("t=None", "t=None, u", "toy.run needs = (model y)"),
        ("width=80", "width=72", "toy.Model.text(width) default = 80"),
        (', "mhe"', "", "toy.run(kind) accepts 'mhe'"),
        ("strict:", "stern:", "toy.run(strict) can be named"),
        ("size:", "_size:", "toy.Model.size = attribute"),
        ("self, a", "self, b", "toy.Model(a) can be named"),
    ],
)
def test_a_change_loses_a_line(old: str, new: str, lost: str) -> None:
    assert lost in lines(PACKAGE) - lines(PACKAGE.replace(old, new))


def test_an_addition_loses_none() -> None:
    more = PACKAGE.replace('"mhe"', '"mhe", "new"').replace("t=None", "lag=0, t=None")
    assert lines(PACKAGE) < lines(more)
