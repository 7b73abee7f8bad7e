# The way into the pod network. allocdb-jepsen finds it running, so it uses it and leaves it there.
apiVersion: v1
kind: Pod
metadata:
  name: '{{name}}'
  namespace: '{{namespace}}'
  labels:
    app.kubernetes.io/name: allocdb-jepsen-helper
    app.kubernetes.io/instance: '{{lane}}'
  # It goes when the lane is deleted.
  ownerReferences:
    - apiVersion: kubevirt.io/v1
      kind: VirtualMachine
      name: '{{owner}}'
      uid: '{{ownerUid}}'
spec:
  restartPolicy: Never
  automountServiceAccountToken: false
  terminationGracePeriodSeconds: 1
  containers:
    - name: helper
      image: '{{image}}'
      command: [sleep, infinity]
