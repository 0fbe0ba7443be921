<!-- The customer Acme may drop or limit traffic to its own addresses, for up to a day. -->
<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <system xmlns="urn:ietf:params:xml:ns:yang:ietf-system">
    <authentication>
      <user>
        <!-- Give the user an authorized-key or a password; see docs/access.md. -->
        <name>acme-noc</name>
      </user>
    </authentication>
  </system>
  <tenants xmlns="urn:flowconf:tenants">
    <tenant>
      <name>acme</name>
      <user>acme-noc</user>
      <prefix>203.0.113.0/24</prefix>
      <prefix>2001:db8:ac::/48</prefix>
      <allowed-action>discard</allowed-action>
      <allowed-action>rate-limit</allowed-action>
      <lowest-order>1000</lowest-order>
      <highest-order>1999</highest-order>
      <max-rules>50</max-rules>
      <max-lifetime>86400</max-lifetime>
    </tenant>
  </tenants>
</config>
