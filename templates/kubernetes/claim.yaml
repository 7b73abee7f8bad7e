# The results of all shards, which may be on different nodes.
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: '{{claim}}'
  # Without the label that `kubectl delete -l` is given, so that results go only when asked for.
  labels:
    app.kubernetes.io/name: allocdb-qemu-testbed
spec:
  accessModes: [ReadWriteMany]
  storageClassName: '{{storageClass}}'
  resources:
    requests:
      storage: '{{storage}}'
