# By default cloud-init ties the interface to its MAC address, which changes with the pod.
version: 2
ethernets:
  pod:
    match: { name: 'e*' }
    dhcp4: true
    link-local: []
    accept-ra: false
