# Kim and Lee manage rules, and nothing else. Everybody else may only read.
nacm:
  groups:
    group:
      - name: oncall
        user-name: [kim, lee]
      - name: monitoring
        user-name: [grafana]
  rule-list:
    - name: oncall
      group: oncall
      rule:
        - name: rules
          path: /flowconf-flowspec:flowspec/rule
          action: permit
        - name: action-chains
          path: /flowconf-flowspec:flowspec/action-chain
          action: permit
    - name: monitoring
      group: monitoring
      rule:
        # Without these, a reader could hold up the writers.
        - {name: no-lock, rpc-name: lock, action: deny}
        - {name: no-commit, rpc-name: commit, action: deny}
        - {name: no-discard, rpc-name: discard-changes, action: deny}
