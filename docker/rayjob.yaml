# One study on Kubernetes, with KubeRay 1.6 or newer. See docs/cluster.md.
#
# It needs the two images where the cluster can pull them, and two volume claims: hpo-data, which
# holds the folder in which `hpo init` wrote study.yaml, and hpo-results. Only the head mounts them.
# transfer.yaml is a pod through which both are copied in and out.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: hpo
spec:
  # KubeRay submits this on the head once every worker is ready.
  entrypoint: hpo run /data/study.yaml --out /results/study --address auto --require-gpu
  # Each retry gets a new cluster, and continues the run from its folder.
  backoffLimit: 3
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: "2.61.0"
    authOptions:
      mode: token
    headGroupSpec:
      rayStartParams:
        num-cpus: "0"
        dashboard-host: 0.0.0.0
      template:
        spec:
          securityContext: &user
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
          containers:
            - name: head
              image: eeg-hpo:cpu
              resources:
                limits: { cpu: "2", memory: 16Gi }
              volumeMounts:
                - { name: data, mountPath: /data, readOnly: true }
                - { name: results, mountPath: /results }
          volumes:
            - name: data
              persistentVolumeClaim: { claimName: hpo-data, readOnly: true }
            - name: results
              persistentVolumeClaim: { claimName: hpo-results }
    workerGroupSpecs:
      - groupName: gpu
        replicas: 2
        minReplicas: 2
        maxReplicas: 2
        rayStartParams: {}
        template:
          spec:
            securityContext: *user
            tolerations:
              - { key: nvidia.com/gpu, operator: Exists, effect: NoSchedule }
            containers:
              - name: worker
                image: eeg-hpo:cuda
                resources:
                  # Four workers share a GPU, with one CPU each.
                  limits: { cpu: "4", memory: 16Gi, nvidia.com/gpu: 1 }
