<!-- One chain of ordered actions, shared by two rules. Only FSv2 can carry the order, so
     neighbours that speak only FSv1 are not sent these rules. -->
<flowspec xmlns="urn:flowconf:flowspec">
  <action-chain>
    <name>limit-then-scrub</name>
    <!-- Sampling is a nicety: a router that cannot do it goes on. -->
    <step>
      <order>0</order>
      <chain-operation>
        <on-failure>continue</on-failure>
      </chain-operation>
    </step>
    <step>
      <order>10</order>
      <sample/>
    </step>
    <!-- From here a failure stops the chain, so the scrubber never gets unlimited traffic. -->
    <step>
      <order>20</order>
      <rate-limit>
        <packets-per-second>600000</packets-per-second>
      </rate-limit>
      <chain-operation>
        <on-failure>stop</on-failure>
      </chain-operation>
    </step>
    <step>
      <order>30</order>
      <redirect-vrf>65001:666</redirect-vrf>
    </step>
  </action-chain>
  <rule>
    <name>scrub-web</name>
    <order>400</order>
    <match>
      <ipv4>
        <destination-prefix>203.0.113.43/32</destination-prefix>
        <protocol>tcp</protocol>
        <destination-port>443</destination-port>
      </ipv4>
    </match>
    <action-chain>limit-then-scrub</action-chain>
  </rule>
  <rule>
    <name>scrub-dns</name>
    <order>410</order>
    <match>
      <ipv6>
        <destination-prefix>2001:db8:53::/64</destination-prefix>
        <destination-port>53</destination-port>
      </ipv6>
    </match>
    <!-- Unordered actions run after the steps, at order 32768. -->
    <actions>
      <mark-dscp>8</mark-dscp>
    </actions>
    <action-chain>limit-then-scrub</action-chain>
  </rule>
</flowspec>
