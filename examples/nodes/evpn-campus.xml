<!-- An access switch that shares two VLANs, each with its own group. It dials evpn-branch.xml. -->
<bgp xmlns="urn:flowconf:bgp">
  <as>64500</as>
  <router-id>192.0.2.1</router-id>
  <neighbor>
    <address>127.0.0.1</address>
    <port>1790</port>
    <peer-as>64500</peer-as>
    <family>evpn</family>
  </neighbor>
</bgp>
<evpn xmlns="urn:flowconf:evpn">
  <sync-id>100</sync-id>
  <vlan>
    <id>10</id>
    <vni>10100</vni>
    <binding>
      <ip-address>198.51.100.10</ip-address>
      <mac-address>00:00:5e:00:53:01</mac-address>
    </binding>
    <binding>
      <ip-address>198.51.100.11</ip-address>
      <mac-address>00:00:5e:00:53:02</mac-address>
    </binding>
  </vlan>
  <vlan>
    <id>30</id>
    <sync-id>300</sync-id>
    <binding>
      <ip-address>2001:db8::30</ip-address>
      <mac-address>00:00:5e:00:53:03</mac-address>
    </binding>
  </vlan>
</evpn>
