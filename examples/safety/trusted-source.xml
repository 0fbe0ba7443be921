<!-- An accept ahead of a discard that FSv1 would try first. Routers get a third route,
     to 203.0.113.7 from 192.0.2.0/24, which keeps the order. -->
<flowspec xmlns="urn:flowconf:flowspec">
  <rule>
    <name>trusted</name>
    <order>10</order>
    <match>
      <ipv4>
        <source-prefix>192.0.2.0/24</source-prefix>
      </ipv4>
    </match>
    <actions><accept/></actions>
  </rule>
  <rule>
    <name>flood</name>
    <order>20</order>
    <match>
      <ipv4>
        <destination-prefix>203.0.113.7/32</destination-prefix>
      </ipv4>
    </match>
    <actions><discard/></actions>
  </rule>
</flowspec>
