<!-- For a controller: two edges, each with the account of edge-account.xml. The first is a BGP
     neighbour, and the second gets its rules from two route reflectors.
     Replace each host-key with the one that the edge prints in its "ready" line. -->
<fleet xmlns="urn:flowconf:fleet">
  <node>
    <name>edge-1</name>
    <address>192.0.2.11</address>
    <user>controller</user>
    <host-key>SHA256:cokyPUh/G/+E7BbYRZohQMmxVHGqPxoVhEMAy0RPVXA</host-key>
  </node>
  <node>
    <name>edge-2</name>
    <address>192.0.2.12</address>
    <user>controller</user>
    <host-key>SHA256:F/UEv26eWgcHUO87t29vgFufv2tYINAfGtRTi+vzsmI</host-key>
    <via>192.0.2.101</via>
    <via>192.0.2.102</via>
  </node>
</fleet>
