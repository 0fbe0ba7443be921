<!-- For an edge: filter what arrives from two uplinks and from a customer's VPN, and let rules
     redirect to a scrubber, whose routes are in table 107. -->
<flowspec xmlns="urn:flowconf:flowspec">
  <dataplane>
    <interface>wan0</interface>
    <interface>wan1</interface>
    <interface>customer0</interface>
    <interface-group>
      <id>1</id>
      <interface>wan0</interface>
      <interface>wan1</interface>
    </interface-group>
    <vrf>
      <route-target>64500:10</route-target>
      <interface>customer0</interface>
    </vrf>
    <vrf>
      <route-target>64500:666</route-target>
      <table>107</table>
    </vrf>
    <next-hop>
      <address>192.0.2.130</address>
      <table>107</table>
      <mirror-interface>tap0</mirror-interface>
    </next-hop>
  </dataplane>
</flowspec>
