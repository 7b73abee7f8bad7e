# One guest of a lane. The control guest has no data disk and no affinity.
apiVersion: kubevirt.io/v1
kind: VirtualMachine
metadata:
  name: '{{name}}'
  namespace: '{{namespace}}'
  labels: &labels
    app.kubernetes.io/name: allocdb
    app.kubernetes.io/instance: '{{lane}}'
    app.kubernetes.io/component: '{{component}}'
spec:
  runStrategy: Always
  dataVolumeTemplates:
    - metadata:
        name: '{{name}}-system'
      spec:
        source: '{{source}}'
        storage:
          storageClassName: '{{storageClass}}'
          accessModes: [ReadWriteOnce]
          resources: { requests: { storage: 10Gi } }
    - '{{dataVolumeTemplate}}'
  template:
    metadata:
      labels: *labels
    spec:
      architecture: '{{architecture}}'
      hostname: '{{hostname}}'
      affinity: '{{affinity}}'
      # A guest that holds its pod's address cannot migrate, and must not block the drain of a node.
      evictionStrategy: None
      domain:
        cpu: { cores: '{{cpus}}' }
        memory: { guest: '{{memory}}Mi' }
        firmware: { bootloader: { efi: { secureBoot: false } } }
        devices:
          rng: {}
          disks:
            - { name: system, bootOrder: 1, disk: { bus: virtio } }
            - { name: seed, disk: { bus: virtio } }
            - '{{dataDisk}}'
          interfaces:
            # Behind masquerade, a guest could not bind the address at which the others reach it.
            - { name: pod, bridge: {} }
      networks:
        - { name: pod, pod: {} }
      volumes:
        - name: system
          dataVolume: { name: '{{name}}-system' }
        - name: seed
          cloudInitNoCloud:
            userData: '{{userData}}'
            networkData: '{{networkData}}'
        - '{{dataVolume}}'
