<!-- An Ethernet filter for one L2VPN. It can be said in GoBGP's dialect too. -->
<flowspec xmlns="urn:flowconf:flowspec">
  <rule>
    <name>looping-host</name>
    <order>820</order>
    <route-distinguisher>64500:2</route-distinguisher>
    <route-target>64500:2</route-target>
    <match>
      <l2>
        <source-mac>00:00:5e:00:53:02</source-mac>
        <vlan-id>100</vlan-id>
        <inner-vlan-id>20</inner-vlan-id>
      </l2>
    </match>
    <actions>
      <discard/>
    </actions>
  </rule>
</flowspec>
