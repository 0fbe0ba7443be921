<!-- A controller that dials the edge of edge.xml, on this machine. -->
<bgp xmlns="urn:flowconf:bgp">
  <as>64500</as>
  <router-id>192.0.2.1</router-id>
  <neighbor>
    <address>127.0.0.1</address>
    <port>1790</port>
    <peer-as>64500</peer-as>
    <family>ipv4-fsv2</family>
    <family>ipv6-fsv2</family>
    <family>ipv4-vpn-fsv2</family>
  </neighbor>
</bgp>
