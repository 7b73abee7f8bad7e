# An idle pod, through which `kubernetes merge` reads the volume. A pod that has ended cannot be entered.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: '{{reader}}'
  labels: '{{labels}}'
spec:
  replicas: 1
  # Or the pod of an earlier hunt could answer with that hunt's results.
  strategy: { type: Recreate }
  selector:
    matchLabels: { allocdb-qemu-testbed/results: '{{name}}' }
  template:
    metadata:
      labels: { allocdb-qemu-testbed/results: '{{name}}' }
    spec:
      terminationGracePeriodSeconds: 1
      automountServiceAccountToken: false
      enableServiceLinks: false
      nodeSelector:
        kubernetes.io/os: linux
        kubernetes.io/arch: '{{arch}}'
      imagePullSecrets: '{{imagePullSecrets}}'
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: results
          image: '{{image}}'
          command: [tini, --, sleep, infinity]
          env:
            - { name: RESULTS, value: '/results/{{hunt}}' }
          resources:
            requests: { cpu: 10m, memory: 64Mi }
            limits: { memory: 64Mi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: results, mountPath: /results, readOnly: true }
      volumes:
        - name: results
          persistentVolumeClaim: { claimName: '{{claim}}' }
