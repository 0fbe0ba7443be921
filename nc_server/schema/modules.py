"""The modules of a schema, and the ways in which a prefix names one."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

Resolver: TypeAlias = Callable[[str | None], str | None]
"""Gives the name of the module that a prefix, or its absence, stands for; None if none."""


@dataclass(frozen=True, eq=False)
class Module:
    """A module, with what the YANG library and ``<get-schema>`` tell of it."""

    name: str
    namespace: str = ""
    prefix: str = ""
    """The module's own prefix, with a number added if another module has it too."""
    revision: str | None = None
    yang_version: str = "1.1"
    file: Path = Path()
    implemented: bool = False
    features: tuple[str, ...] = ()
    """The features that are enabled."""
    deviations: tuple[str, ...] = ()
    """The modules that deviate this one."""
    submodules: tuple["Module", ...] = ()


class Modules(dict[str, Module]):
    """Modules by name."""

    def __init__(self, modules: Iterable[Module] = ()) -> None:
        super().__init__((module.name, module) for module in modules)
        self.by_namespace = {module.namespace: module for module in self.values()}
        self.by_prefix = {module.prefix: module for module in self.values()}
        self.ancestors: dict[str, frozenset[str]] = {}
        """For each identity, all that it is derived from; each as ``module:name``."""

    def xml_resolver(self, namespaces: Mapping[str | None, str], default: str | None) -> Resolver:
        """Resolve prefixes by the declarations in scope of an XML element.

        A module's name or own prefix needs no declaration, because lxml, and so ncclient, drops
        a declaration whose namespace an ancestor has declared too.
        """

        def resolve(prefix: str | None) -> str | None:
            if prefix is None:
                module = self.by_namespace.get(namespaces.get(None, ""))
                return module.name if module else default
            if prefix in namespaces:
                module = self.by_namespace.get(namespaces[prefix])
            else:
                module = self.get(prefix) or self.by_prefix.get(prefix)
            return module.name if module else None

        return resolve

    def name_resolver(self, default: str | None) -> Resolver:
        """Resolve prefixes that are module names, as in JSON (RFC 7951 section 6.8)."""
        return lambda prefix: default if prefix is None else prefix if prefix in self else None
