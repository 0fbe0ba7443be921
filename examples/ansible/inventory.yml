# One node, as `flowconf serve --state-dir state` runs it.
flowconf:
  hosts:
    controller:
      ansible_host: 127.0.0.1
      ansible_port: 8830
  vars:
    ansible_connection: ansible.netcommon.netconf
    ansible_network_os: ansible.netcommon.default
    ansible_user: admin
