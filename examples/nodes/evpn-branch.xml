<!--
  An access switch in group 100 only, which waits for evpn-campus.xml. Its one binding clashes with
  one of that node's.
-->
<bgp xmlns="urn:flowconf:bgp">
  <as>64500</as>
  <router-id>192.0.2.2</router-id>
  <listen>
    <address>127.0.0.1</address>
    <port>1790</port>
  </listen>
  <neighbor>
    <address>127.0.0.1</address>
    <peer-as>64500</peer-as>
    <passive>true</passive>
    <family>evpn</family>
  </neighbor>
</bgp>
<evpn xmlns="urn:flowconf:evpn">
  <vlan>
    <id>20</id>
    <sync-id>100</sync-id>
    <binding>
      <ip-address>198.51.100.11</ip-address>
      <mac-address>00:00:5e:00:53:99</mac-address>
    </binding>
  </vlan>
</evpn>
