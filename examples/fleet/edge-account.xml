<!-- For an edge: a user with which a controller can read its filters, and change nothing.
     Replace key-data with the second field of the controller's /fleet/public-key. -->
<config xmlns="urn:ietf:params:xml:ns:netconf:base:1.0">
  <system xmlns="urn:ietf:params:xml:ns:yang:ietf-system">
    <authentication>
      <user>
        <name>controller</name>
        <authorized-key>
          <name>fleet</name>
          <algorithm>ssh-ed25519</algorithm>
          <key-data>AAAAC3NzaC1lZDI1NTE5AAAAIB1OgfItu2wnWm2XjPuUVaIv8r84KOiC9XBfh5u9HKhC</key-data>
        </authorized-key>
      </user>
    </authentication>
  </system>
</config>
