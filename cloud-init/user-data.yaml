# The fixed part of every guest's user-data. `prepare` adds the keys and the files.

# Cloud-init's other modules cost minutes on an emulated CPU, and a guest needs none of them.
# These run at every boot, so that a first boot that was cut short is made good by the next.
cloud_init_modules:
  - [write_files, always]
  - [bootcmd, always]
  - [growpart, always]
  - [resizefs, always]
  - [set_hostname, always]
  - [users_groups, always]
  - [ssh, always]
cloud_config_modules: []
cloud_final_modules: []

users:
  - name: allocdb
    shell: /bin/bash
    sudo: ALL=(ALL) NOPASSWD:ALL
    lock_passwd: true
ssh_pwauth: false
ssh_deletekeys: true

bootcmd:
  - [sh, /usr/local/sbin/testbed-cloud-boot]
