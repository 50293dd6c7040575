# Needs the KubeRay operator, 1.5.1 or later, and the image of deploy/Dockerfile where the cluster
# can pull it: change both `image` lines, and set `rayVersion` to the image's Ray.
#   kubectl apply -f deploy/kuberay.yaml
#   export RAY_AUTH_TOKEN=$(kubectl get secret foha -o jsonpath='{.data.auth_token}' | base64 -d)
#   kubectl port-forward service/foha-head-svc 8265
#   foha submit job.yaml --address http://127.0.0.1:8265
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: foha-results
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 20Gi
---
apiVersion: ray.io/v1
kind: RayCluster
metadata:
  name: foha
spec:
  rayVersion: "2.61.0"
  authOptions:
    mode: token
  enableInTreeAutoscaling: true
  autoscalerOptions:
    idleTimeoutSeconds: 120
  headGroupSpec:
    serviceType: ClusterIP
    rayStartParams:
      num-cpus: "0"  # the head's cores are for the driver and the aggregator
      object-store-memory: "500000000"
    template:
      spec:
        securityContext:
          runAsNonRoot: true
          fsGroup: 1000
        containers:
          - name: ray-head
            image: foha-dist
            imagePullPolicy: IfNotPresent
            resources:
              requests: {cpu: "2", memory: 6Gi}
              limits: {cpu: "2", memory: 6Gi}
            # At every start, go on with the jobs that the volume holds. KubeRay gives the token to
            # this container alone, so this cannot be a sidecar. A hook that failed would kill it.
            lifecycle:
              postStart:
                exec:
                  command:
                    - bash
                    - -c
                    - >-
                      for attempt in {1..100}; do sleep 3;
                      foha resume --address 127.0.0.1:8265 && break; done; true
            volumeMounts:
              - {name: results, mountPath: /results}
        volumes:
          - name: results
            persistentVolumeClaim:
              claimName: foha-results
  workerGroupSpecs:
    - groupName: workers
      replicas: 0
      minReplicas: 0
      maxReplicas: 32
      rayStartParams:
        object-store-memory: "500000000"
      template:
        spec:
          securityContext:
            runAsNonRoot: true
          containers:
            - name: ray-worker
              image: foha-dist
              imagePullPolicy: IfNotPresent
              env:  # keeps a job's processes alive while another job has its turn
                - {name: RAY_idle_worker_killing_time_threshold_ms, value: "600000"}
              resources:
                requests: {cpu: "8", memory: 8Gi}
                limits: {cpu: "8", memory: 8Gi}
