<!-- The confirmed configuration in the stores of format 1. Never edit these files. -->
<config>
  <bgp xmlns="urn:flowconf:bgp">
    <as>64500</as>
    <router-id>192.0.2.1</router-id>
    <neighbor>
      <address>127.0.0.9</address>
      <peer-as>64500</peer-as>
      <passive>true</passive>
      <family>ipv4-flowspec</family>
      <family>ipv6-fsv2</family>
    </neighbor>
  </bgp>
  <flowspec xmlns="urn:flowconf:flowspec">
    <rule>
      <name>ntp</name>
      <description>Überlast, "quoted"</description>
      <order>100</order>
      <expires-at>2099-01-01T00:00:00Z</expires-at>
      <match>
        <ipv4>
          <destination-prefix>203.0.113.7/32</destination-prefix>
          <protocol>udp</protocol>
          <source-port>123</source-port>
          <packet-length>468-1500</packet-length>
        </ipv4>
      </match>
      <actions><rate-limit><packets-per-second>1000</packets-per-second></rate-limit></actions>
    </rule>
    <rule>
      <name>syn</name>
      <match>
        <ipv6>
          <destination-prefix>2001:db8::/48</destination-prefix>
          <protocol>tcp</protocol>
          <tcp-flags>syn&amp;!ack</tcp-flags>
        </ipv6>
      </match>
      <actions><discard/></actions>
      <advertise-to><neighbor>127.0.0.9</neighbor></advertise-to>
    </rule>
  </flowspec>
  <system xmlns="urn:ietf:params:xml:ns:yang:ietf-system">
    <authentication>
      <user>
        <name>oncall</name>
        <password>$6$fixture$H6SVgvTuQfHrt/oAbjDhSbdDfw1luOveR6cvzP0n8qjoH9dbqYnjJkhD5oIYzg9OjeePcag.zFMwotNG9uov5.</password>
        <authorized-key>
          <name>laptop</name>
          <algorithm>ssh-ed25519</algorithm>
          <key-data>AAAAC3NzaC1lZDI1NTE5AAAAIIUKoHkChT1YxVCElBp/WBxqVDfYA9P0ofYf6Cs2mfCT</key-data>
        </authorized-key>
      </user>
    </authentication>
  </system>
  <nacm xmlns="urn:ietf:params:xml:ns:yang:ietf-netconf-acm">
    <rule-list>
      <name>second-by-name</name>
      <group>*</group>
      <rule>
        <name>write</name>
        <access-operations>create update</access-operations>
        <action>permit</action>
      </rule>
    </rule-list>
    <rule-list><name>first-by-name</name></rule-list>
  </nacm>
</config>
