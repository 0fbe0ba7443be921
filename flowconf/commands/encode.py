"""`flowconf encode`."""

from dataclasses import dataclass
from typing import Annotated

import typer

from bgp_bridge.flow.errors import InvalidRule
from bgp_bridge.flow.rule import Rule
from bgp_bridge.northbound import rules
from bgp_bridge.northbound.actions import chain_from_data
from bgp_bridge.rules.own import Tags
from bgp_bridge.wire.attribute_codec import encode_attributes
from bgp_bridge.wire.codepoints import CodePoints
from bgp_bridge.wire.errors import Inexpressible
from bgp_bridge.wire.family import Family
from bgp_bridge.wire.flow_route import encode_rule, encode_rule_nlri
from bgp_bridge.wire.messages import MAX_EXTENDED_LENGTH
from bgp_bridge.wire.nlri import families_for
from bgp_bridge.wire.profile import Profile
from bgp_bridge.wire.update import announcement, room_for_nlri
from flowconf.commands import new_app
from flowconf.commands.dialect import FamilyOption, ProfileOption, SetOption, dialect, family_named
from flowconf.commands.options import AsJson, File
from flowconf.documents import Document
from flowconf.errors import Refused, SettingsError
from flowconf.model import BGP, FLOWSPEC, offline_schema
from flowconf.terminal import complain, print_json, say
from nc_server.data import EMPTY, Node, entries_at, get_at
from nc_server.errors import DataError

app = new_app()

_LOCAL_PREFERENCE = 100


@app.command()
def encode(
    file: File,
    family: FamilyOption = None,
    profile: ProfileOption = "standard",
    settings: SetOption = None,
    whole: Annotated[
        bool, typer.Option("--update", help="Print whole iBGP UPDATEs, which hold the actions.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Print a line for each rule: its name, the family, and the NLRI in hex.

    Without --family there is a line for each family that can carry the rule. Only types are
    checked, so that any received rule can be encoded.
    """
    chosen = None if family is None else family_named(family)
    if chosen and not chosen.flow_version:
        raise SettingsError(f"--family: {chosen} carries no flow rules")
    document = Document.read(file, offline_schema())
    tree = document.tree()
    points = get_at(tree, (BGP, "code-points")) or EMPTY
    encoder = _Encoder(tree, *dialect(profile, settings or (), points), chosen, whole)
    lines: list[tuple[str, str, str]] = []
    refusals: list[Refused] = []
    for name, entry in entries_at(tree, (FLOWSPEC, "rule")).items():
        try:
            # Finding a line costs a pass over the file, so only the first refusal gets one.
            with document.locating(lines=not refusals):
                lines += [(name, *route) for route in encoder.routes(name, entry)]
        except Refused as error:
            refusals.append(error)
    if as_json:
        fields = ("name", "family", "update" if whole else "nlri")
        print_json([dict(zip(fields, line, strict=True)) for line in lines])
    else:
        for line in lines:
            say(" ".join(line))
    for refusal in refusals:
        complain(str(refusal))
    if refusals:
        raise typer.Exit(1)


@dataclass(frozen=True)
class _Encoder:
    """Encodes the rules of one configuration."""

    tree: Node
    profile: Profile
    codepoints: CodePoints
    family: Family | None
    whole: bool

    def routes(self, name: str, entry: Node) -> list[tuple[str, str]]:
        """Return each family of a rule with its octets. Raises DataError if there is none."""
        path = rules.rule_path(name)
        try:
            rule = rules.rule_from_data(entry, self._chain(name, entry), lenient=True)
            terms = rules.terms_from_data(entry)
        except InvalidRule as error:
            raise rules.refusal(error, path) from None
        fitting = (family for family in families_for(rule.match, rule.rd) if family)
        pinned = [family for family in fitting if terms.version in (None, family.flow_version)]
        routes, reasons = [], []
        for family in [self.family] if self.family else pinned:
            try:
                routes.append((str(family), self._octets(rule, terms.tags, family).hex()))
            except Inexpressible as error:
                reasons.append(error.reason)
        if not routes:
            cause = "; ".join(dict.fromkeys(reasons)) or "no family of its version can carry it"
            raise DataError("invalid-value", cause, path=path)
        return routes

    def _chain(self, name: str, entry: Node) -> rules.Chain:
        if "action-chain" not in entry:
            return ()
        path = (FLOWSPEC, ("action-chain", entry["action-chain"]))
        if (chain := get_at(self.tree, path)) is None:
            cause = f"the file has no action chain {entry['action-chain']!r}"
            raise DataError("data-missing", cause, path=(*rules.rule_path(name), "action-chain"))
        return chain_from_data(chain, path, checked=False)

    def _octets(self, rule: Rule, tags: Tags, family: Family) -> bytes:
        if not self.whole:
            return encode_rule_nlri(rule, family, self.profile, self.codepoints)
        nlri, attributes = encode_rule(rule, family, self.profile, self.codepoints)
        communities, large_communities, preference = tags
        packed = encode_attributes(
            attributes._replace(
                communities=communities,
                large_communities=large_communities,
                local_pref=_LOCAL_PREFERENCE if preference is None else preference,
            )
        )
        if len(nlri) > room_for_nlri(MAX_EXTENDED_LENGTH, attributes.next_hop, packed):
            raise Inexpressible("the route is too long for an UPDATE")
        number = family.afi, family.safi(self.codepoints)
        return announcement(number, attributes.next_hop, packed, nlri)
