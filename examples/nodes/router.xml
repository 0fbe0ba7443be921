<!--
  A controller that dials a router over iBGP, in FSv1. As it stands, the router is BIRD on this
  machine with bird.conf. For your own, change the address and the AS, and take out the port, the
  local address and the profile.
-->
<bgp xmlns="urn:flowconf:bgp">
  <as>64500</as>
  <router-id>192.0.2.1</router-id>
  <neighbor>
    <address>127.0.0.2</address>
    <port>1790</port>
    <local-address>127.0.0.3</local-address>
    <peer-as>64500</peer-as>
    <profile>bird</profile>
    <family>ipv4-flowspec</family>
    <family>ipv6-flowspec</family>
  </neighbor>
</bgp>
