#!/usr/bin/env python3
"""Commit a rule with plain ncclient: ncclient_add_rule.py HOST PORT STATE_DIR PREFIX"""

import sys
from pathlib import Path
from xml.sax.saxutils import escape

from ncclient import manager
from ncclient.operations import RPCError

RULE = """
<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0"
        xmlns:nc="urn:ietf:params:xml:ns:netconf:base:1.0">
  <flowspec xmlns="urn:flowconf:flowspec">
    <rule nc:operation="replace">
      <name>chargen to {prefix}</name>
      <match>
        <ipv4>
          <destination-prefix>{prefix}</destination-prefix>
          <protocol>udp</protocol>
          <source-port>19</source-port>
        </ipv4>
      </match>
      <actions><discard/></actions>
    </rule>
  </flowspec>
</config>
"""

host, port, state_dir, prefix = sys.argv[1:]
with manager.connect(
    host=host,
    port=int(port),
    username="admin",
    key_filename=str(Path(state_dir, "admin_key")),
    hostkey_b64=Path(state_dir, "host_key.pub").read_text().split()[1],
    allow_agent=False,
    look_for_keys=False,
) as session:
    try:
        # Unlocking the candidate discards whatever was not committed.
        with session.locked("candidate"):
            session.edit_config(RULE.format(prefix=escape(prefix)), target="candidate")
            session.commit()
    except RPCError as error:
        sys.exit(f"refused: {error.message}")
print("committed")
