# A user who logs in with an SSH key. Put in the name, and the second field of the .pub file.
system:
  authentication:
    user:
      - name: NAME
        authorized-key:
          - name: first
            algorithm: ssh-ed25519
            key-data: KEY
