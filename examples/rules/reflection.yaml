# YAML has the shape of the model. Quote a value that starts with > or !, which YAML would act on.
flowspec:
  rule:
    - name: reflected-udp
      description: Replies from DNS, SSDP and CLDAP servers that nobody asked
      match:
        ipv4:
          destination-prefix: 198.51.100.0/24
          protocol: udp
          source-port: [53, 389, 1900]
          packet-length: ">=512"
      actions:
        discard: true
