<!-- An MPLS filter, sent in the ipv4-fsv2 family. -->
<flowspec xmlns="urn:flowconf:flowspec">
  <rule>
    <name>bulk-class-on-one-lsp</name>
    <order>700</order>
    <match>
      <mpls>
        <label>top:24001</label>
        <exp>0-1</exp>
      </mpls>
    </match>
    <actions>
      <rate-limit>
        <packets-per-second>50000</packets-per-second>
      </rate-limit>
    </actions>
  </rule>
</flowspec>
