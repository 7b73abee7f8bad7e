# Kubernetes expands $(NAME) in command, args and env, so no text of the user's goes there.
apiVersion: batch/v1
kind: Job
metadata:
  name: '{{name}}'
  labels: '{{labels}}'
spec:
  completionMode: Indexed
  completions: '{{shards}}'
  parallelism: '{{parallelism}}'
  backoffLimitPerIndex: 3
  # Not while the pod before it is still writing.
  podReplacementPolicy: Failed
  podFailurePolicy:
    rules:
      # The verdicts `invalid` and `unknown`, wrong input, and an image that lacks something.
      # A shard that is told to stop exits with 130, whatever it has found so far.
      - action: FailIndex
        onExitCodes: { containerName: shard, operator: In, values: [1, 2, 64, 69] }
      # An eviction, a preemption or a lost node uses up no retry.
      - action: Ignore
        onPodConditions: [{ type: DisruptionTarget, status: 'True' }]
  template:
    metadata:
      labels: '{{labels}}'
    spec:
      restartPolicy: Never
      terminationGracePeriodSeconds: 60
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
        # Or each new pod would walk through the files of the shards that run.
        fsGroupChangePolicy: OnRootMismatch
        supplementalGroups: '{{supplementalGroups}}'
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: shard
          image: '{{image}}'
          command: [tini, --, allocdb-qemu-testbed, kubernetes, shard]
          args:
            - /etc/hunt/plan.json
            - --results=/results/{{hunt}}
            - --images=/var/cache/allocdb-qemu-testbed
            # A pod's own, so that no retry meets the guests' disks or locks of another.
            - --workspace=/tmp/testbed
          env:
            - { name: ALLOCDB_TESTBED_CACHE, value: /tmp/cache }
            - { name: HOME, value: /tmp }
            - { name: QEMU_ACCEL, value: '{{accelerator}}' }
          workingDir: '{{project}}'
          resources:
            requests:
              cpu: '{{cpu}}'
              memory: '{{memory}}'
              ephemeral-storage: '{{scratch}}'
            # None for the CPU: to the service, a throttled guest is a fault that nobody drew.
            limits:
              memory: '{{memory}}'
              '{{kvmResource}}': '{{kvmCount}}'
          terminationMessagePolicy: FallbackToLogsOnError
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: results, mountPath: /results }
            - { name: scratch, mountPath: /tmp }
            - { name: files, mountPath: /etc/hunt, readOnly: true }
            - '{{...fileMounts}}'
      volumes:
        - name: results
          persistentVolumeClaim: { claimName: '{{claim}}' }
        - name: scratch
          emptyDir: {}
        - name: files
          configMap: { name: '{{configMap}}' }
        - '{{...programVolumes}}'
