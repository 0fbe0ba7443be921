# Keeps a set of rules on each node, and leaves all other rules alone.
#
#   pip install ansible ncclient xmltodict
#   ssh-keyscan -p 8830 127.0.0.1 >> ~/.ssh/known_hosts    # compare with state/host_key.pub
#   ansible-playbook -i inventory.yml --private-key state/admin_key rules.yml
#
# A second run changes nothing. With --check --diff it shows what it would change.
- name: Filter reflection attacks
  hosts: flowconf
  gather_facts: false
  vars:
    rules:
      - name: ntp-reflection
        destination: 203.0.113.0/24
        source_port: 123
        packets_per_second: 1000
      - name: memcached-reflection
        destination: 203.0.113.0/24
        source_port: 11211
    retired_rules:
      - chargen-reflection

  tasks:
    - name: Put the rules in place
      ansible.netcommon.netconf_config:
        target: candidate
        content: "{{ lookup('ansible.builtin.template', 'rules.xml.j2') }}"

    - name: Read their state
      ansible.netcommon.netconf_get:
        display: native
        filter: >-
          <flowspec xmlns="urn:flowconf:flowspec"><rule><status><state/></status></rule></flowspec>
      register: state

    - name: Show their state
      ansible.builtin.debug:
        var: state.output.data.flowspec.rule
      when: not ansible_check_mode
