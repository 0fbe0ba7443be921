<!-- An edge that waits for the controller of controller.xml, on a port that needs no root. -->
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
    <family>ipv4-fsv2</family>
    <family>ipv6-fsv2</family>
    <family>ipv4-vpn-fsv2</family>
  </neighbor>
</bgp>
