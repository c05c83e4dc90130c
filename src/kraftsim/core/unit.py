"""The base class of every unit."""

from __future__ import annotations

import copy
import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar, Self, TypeVar

from kraftsim.core.declarations import (
    Choice,
    Declaration,
    Expr,
    Law,
    Option,
    Parameter,
    Sourced,
    View,
    declarations_of,
)
from kraftsim.core.errors import InputError, unknown_name
from kraftsim.core.streams import Inventory, Port

Equations = Iterable[Any]
D = TypeVar("D", bound=Declaration)


@dataclass(frozen=True)
class Recipe:
    """How a batch runs: for `duration` seconds, or until a variable in `until` reaches its value.

    `breakpoints` are the times at which its conditions have a corner, such as the end of a heating ramp.
    """

    duration: float
    until: Mapping[str, float] = field(default_factory=dict)
    breakpoints: tuple[float, ...] = ()


class Unit:
    """A piece of equipment: declarations as class attributes, and its physics in `equations`.

    Keyword arguments set parameters and options. A unit never changes once it is made.
    """

    #: The variables that a result shows first.
    report: ClassVar[tuple[str, ...]] = ()
    #: True for a feed: its outlets count as entering the plant, and it has no balances of its own.
    boundary: ClassVar[bool] = False

    def __init__(self, **settings: object) -> None:
        self._given: dict[str, Any] = {}
        self._configure(settings, type(self).__name__, bare=True)

    # What a unit defines. Only `equations` is required.

    def equations(self, v: View) -> Equations:
        """Yield each equation at one time, alone or as (name, equation).

        Write `v.y == ...` wherever an equation gives `y`: the solvers then substitute it away.
        """
        raise NotImplementedError(f"{type(self).__name__} needs an equations(self, v) method.")

    def declare(self) -> Mapping[str, Declaration]:
        """Declarations that depend on `self.options`. They may replace those of the class."""
        return {}

    def layout(self) -> Mapping[str, Declaration]:
        """Variables and coordinates whose size depends on `mesh()`."""
        return {}

    def mesh(self) -> Hashable:
        """Whatever the equations take from parameter *values*, such as a number of nodes.

        The equations are built again when it changes. They must take everything else from `v`.
        """
        return None

    def check(self) -> None:
        """Raise InputError if the values are possible one by one but not together."""

    def guess(self, v: View) -> Iterable[tuple[Any, Expr]]:
        """Yield (variable, rough steady value), in terms of parameters, inlets and other variables."""
        return ()

    def charge(self, v: View) -> Iterable[tuple[Any, Expr]]:
        """Yield (state, value) for states that start as charged and have no steady value of their own."""
        return ()

    def recipe(self) -> Recipe | None:
        """For a batch unit, when its run ends."""
        return None

    def inventory(self, v: View) -> Inventory:
        """Hold-ups and exchanges, for the balance audit."""
        return Inventory()

    def enthalpy(self, v: View, port: str) -> Expr | None:
        """The sensible heat, W, that passes through a port."""
        law, stream = self.declared(Port)[port].kind.enthalpy, getattr(v, port)
        return None if law is None else law(stream.flow, stream.temperature)

    def notes(self) -> Iterable[str]:
        """Warnings that follow from the options and values alone."""
        return [note for law in self.options.values() if isinstance(law, Law) for note in law.notes()]

    # What the framework uses.

    def declared(self, kind: type[D]) -> dict[str, D]:
        """The declarations of one kind, by name."""
        return {name: item for name, item in self._declarations.items() if isinstance(item, kind)}

    def settable(self) -> tuple[str, ...]:
        """The names of its parameters and options."""
        return (*self._parameters, *self.options)

    def origin(self, name: str) -> tuple[str, str]:
        """The provenance and source of a parameter's present value."""
        declared, given = self._parameters[name], self._given.get(name)
        if isinstance(given, Sourced):
            return given.provenance, given.source
        if given is None or (
            declared.default is not None and math.isclose(given, declared.default, rel_tol=1e-9)
        ):
            return declared.provenance, declared.source
        return "given", ""

    def with_values(self, settings: Mapping[str, object], name: str, *, bare: bool = True) -> Self:
        """A copy with other parameter values or options. Errors call the unit `name`."""
        changed = copy.copy(self)
        changed._given = dict(self._given)
        if all(key in self._parameters for key in settings):
            changed.values = dict(self.values)
            changed._take_values(settings, name, bare)
        else:
            changed._configure(settings, name, bare)
        return changed

    def structure(self) -> Hashable:
        """Equal for two copies of a unit that have the same equations."""
        return self._options_key, self._mesh

    def _configure(self, settings: Mapping[str, object], name: str, bare: bool) -> None:
        declarations = declarations_of(self)
        self.options: dict[str, Any] = {}
        self.values: dict[str, float] = {}
        for key, option in list(declarations.items()):
            if isinstance(option, Option):
                if key in settings:
                    self._given[key] = option.parse(settings[key], f"{name}.{key}", bare=bare)
                default = option.parse(option.default, key) if isinstance(option, Choice) else option.default
                self.options[key] = chosen = self._given.get(key, default)
                if isinstance(chosen, Law):
                    declarations |= declarations_of(chosen)
        # Lists have no hash, so data goes by its text. A law stays itself, so that its identity is kept.
        self._options_key = tuple(
            value if isinstance(value, Law) and isinstance(value, Hashable) else repr(value)
            for value in self.options.values()
        ) + tuple(value for value in self.options.values() if callable(value) and isinstance(value, Hashable))
        self._fixed_declarations = self._declarations = declarations | dict(self.declare())
        self._parameters = self.declared(Parameter)
        self.values = {key: p.default for key, p in self._parameters.items() if p.default is not None}
        # A value given earlier is read again, since another law may declare it differently, or not at all.
        earlier = {key: value for key, value in self._given.items() if key in self._parameters}
        self._mesh: Hashable = _UNSET
        self._store(earlier, name, True)
        self._take_values({k: v for k, v in settings.items() if k not in self.options}, name, bare)

    def _store(self, settings: Mapping[str, object], name: str, bare: bool) -> None:
        for key, value in settings.items():
            if key not in self._parameters:
                known = [f"{name}.{other}" for other in self.settable()]
                raise unknown_name("parameter", f"{name}.{key}", known)
            sourced = value if isinstance(value, Sourced) else None
            number = self._parameters[key].parse(
                sourced.value if sourced else value, f"{name}.{key}", bare=bare
            )
            self.values[key] = number
            self._given[key] = Sourced(number, sourced.provenance, sourced.source) if sourced else number

    def _take_values(self, settings: Mapping[str, object], name: str, bare: bool) -> None:
        self._store(settings, name, bare)
        try:
            if len(self.values) == len(self._parameters):
                self.check()
            mesh = self.mesh()
            if mesh != self._mesh:
                self._mesh = mesh
                self._declarations = self._fixed_declarations | dict(self.layout())
        except InputError as error:
            raise InputError(f"{name}: {error}") from None

    def __getstate__(self) -> dict[str, Any]:
        # Declarations may hold lambdas, which do not pickle; they are made again from what was given.
        derived = ("_declarations", "_fixed_declarations", "_parameters")
        return {key: value for key, value in vars(self).items() if key not in derived}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._configure({}, type(self).__name__, bare=True)

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __repr__(self) -> str:
        return f"{type(self).__name__}({', '.join(f'{k}={v!r}' for k, v in self._given.items())})"


_UNSET = object()
