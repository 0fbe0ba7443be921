#!/usr/bin/env python3
"""Print where each rule stands, with plain ncclient: ncclient_status.py HOST PORT STATE_DIR"""

import sys
from pathlib import Path

import xmltodict
from ncclient import manager

STATUS = '<flowspec xmlns="urn:flowconf:flowspec"><rule><name/><status/></rule></flowspec>'

host, port, state_dir = sys.argv[1:]
with manager.connect(
    host=host,
    port=int(port),
    username="admin",
    key_filename=str(Path(state_dir, "admin_key")),
    hostkey_b64=Path(state_dir, "host_key.pub").read_text().split()[1],
    allow_agent=False,
    look_for_keys=False,
) as session:
    reply = session.get(filter=("subtree", STATUS)).data_xml

# Without force_list, xmltodict gives a list only where there are several entries.
(data,) = xmltodict.parse(reply, force_list=("rule", "neighbor"), xml_attribs=False).values()
for rule in ((data or {}).get("flowspec") or {}).get("rule", []):
    print(f"{rule['name']}: {rule['status']['state']}")
    for neighbor in rule["status"].get("neighbor", []):
        print(f"  {neighbor['address']}: {neighbor['state']} {neighbor.get('reason', '')}".rstrip())
