# All that a lane's guest starts with. `kubevirt bootstrap` brings the rest over SSH.
cloud_init_modules:
  - growpart
  - resizefs
  - set_hostname
  # At every boot, so that a lost key can be replaced.
  - [users_groups, always]
  - ssh
cloud_config_modules: []
cloud_final_modules: []

users:
  - name: allocdb
    shell: /bin/bash
    sudo: ALL=(ALL) NOPASSWD:ALL
    lock_passwd: true
    ssh_authorized_keys: ['{{publicKey}}']
ssh_genkeytypes: [ed25519]
