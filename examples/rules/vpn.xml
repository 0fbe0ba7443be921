<!-- A rule for one customer's VPN. Routers apply it in the VRFs that import its route target. -->
<flowspec xmlns="urn:flowconf:flowspec">
  <rule>
    <name>customer-dns-to-scrubber</name>
    <order>400</order>
    <route-distinguisher>64500:1</route-distinguisher>
    <route-target>64500:1</route-target>
    <match>
      <ipv4>
        <destination-prefix>10.1.2.0/24</destination-prefix>
        <protocol>udp</protocol>
        <source-port>53</source-port>
      </ipv4>
    </match>
    <actions>
      <redirect-vrf>64500:666</redirect-vrf>
    </actions>
  </rule>
</flowspec>
