<!-- IPv6 rules have the same components as IPv4 ones, and offsets and the flow label besides. -->
<flowspec xmlns="urn:flowconf:flowspec">
  <rule>
    <name>memcached-amplification</name>
    <order>110</order>
    <match>
      <ipv6>
        <destination-prefix>2001:db8:7::/48</destination-prefix>
        <protocol>udp</protocol>
        <source-port>11211</source-port>
      </ipv6>
    </match>
    <actions>
      <discard/>
    </actions>
  </rule>
</flowspec>
