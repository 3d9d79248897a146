# A pod that mounts the volumes of rayjob.yaml, so that `kubectl cp` can reach them. Delete it
# before the job starts. See docs/cluster.md.
apiVersion: v1
kind: Pod
metadata:
  name: hpo-transfer
spec:
  restartPolicy: Never
  terminationGracePeriodSeconds: 1
  securityContext: { runAsNonRoot: true, runAsUser: 1000, fsGroup: 1000 }
  containers:
    - name: transfer
      image: eeg-hpo:cpu
      command: [sleep, infinity]
      volumeMounts:
        - { name: data, mountPath: /data }
        - { name: results, mountPath: /results }
  volumes:
    - name: data
      persistentVolumeClaim: { claimName: hpo-data }
    - name: results
      persistentVolumeClaim: { claimName: hpo-results }
