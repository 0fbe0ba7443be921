<!-- Rules that a commit takes, and that `flowconf check` warns of. -->
<flowspec xmlns="urn:flowconf:flowspec">
  <rule>
    <name>site</name>
    <order>10</order>
    <match><ipv4><destination-prefix>203.0.113.0/24</destination-prefix></ipv4></match>
    <actions><accept/></actions>
  </rule>
  <rule>
    <name>host</name>
    <order>20</order>
    <match><ipv4><destination-prefix>203.0.113.7/32</destination-prefix></ipv4></match>
    <actions><discard/></actions>
  </rule>
  <rule>
    <name>tiny</name>
    <match>
      <ipv4>
        <destination-prefix>198.51.100.7/32</destination-prefix>
        <packet-length>1-19</packet-length>
      </ipv4>
    </match>
    <actions><discard/></actions>
  </rule>
</flowspec>
