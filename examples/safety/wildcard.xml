<!-- A rule that lost its destination. The guards refuse it. -->
<config>
  <bgp xmlns="urn:flowconf:bgp">
    <as>64500</as>
    <router-id>192.0.2.1</router-id>
    <neighbor>
      <address>192.0.2.2</address>
      <local-address>192.0.2.1</local-address>
      <peer-as>64500</peer-as>
    </neighbor>
  </bgp>
  <flowspec xmlns="urn:flowconf:flowspec">
    <rule>
      <name>syn-flood</name>
      <match><ipv4><protocol>tcp</protocol></ipv4></match>
      <actions><discard/></actions>
    </rule>
  </flowspec>
</config>
