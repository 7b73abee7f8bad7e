# What a replica adds to vm.yaml.
dataVolumeTemplate:
  metadata:
    name: '{{name}}-data'
  spec:
    source: { blank: {} }
    storage:
      storageClassName: '{{storageClass}}'
      accessModes: [ReadWriteOnce]
      resources: { requests: { storage: '{{diskSize}}Mi' } }
# The guest scripts find it by this serial number.
dataDisk: { name: data, serial: data, disk: { bus: virtio } }
dataVolume:
  name: data
  dataVolume: { name: '{{name}}-data' }
affinity:
  podAntiAffinity:
    requiredDuringSchedulingIgnoredDuringExecution:
      - topologyKey: kubernetes.io/hostname
        labelSelector:
          matchLabels:
            app.kubernetes.io/name: allocdb
            app.kubernetes.io/instance: '{{lane}}'
            app.kubernetes.io/component: replica
