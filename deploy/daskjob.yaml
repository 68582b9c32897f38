# One dkmer command on its own Dask cluster. It needs the Dask Kubernetes operator, the image of
# deploy/Dockerfile in a registry that the nodes can pull from, and a secret `dkmer-s3` with the
# AWS_ variables. Change the image and the command, then: kubectl apply -f deploy/daskjob.yaml
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: dkmer
spec:
  job:
    spec:
      # A bad input would fail for ever. After an outage, apply this again, and the command resumes.
      restartPolicy: Never
      automountServiceAccountToken: false
      securityContext: &user
        runAsNonRoot: true
        runAsUser: 1000
      containers:
        - name: job
          image: &image dkmer:latest
          args:
            - dkmer
            - sketch
            - s3://my-bucket/genomes
            - --output=s3://my-bucket/genomes.zarr
            - --append
            - --scheduler=tcp://dkmer-scheduler:8786
          env:
            - name: DKMER_WORKER_WAIT
              value: "600"
          envFrom: &login
            - secretRef:
                name: dkmer-s3
  cluster:
    spec:
      worker:
        replicas: 16
        spec:
          automountServiceAccountToken: false
          securityContext: *user
          containers:
            - name: worker
              image: *image
              # The operator would run `dask-worker`, which no longer exists.
              args:
                - dask
                - worker
                - --name=$(DASK_WORKER_NAME)
                - --nthreads=2
                - --memory-limit=4GiB
                - --no-dashboard
                - --dashboard-address=127.0.0.1:0
              env:
                - name: DKMER_REUSE_MEMORY # These workers run only dkmer.
                  value: "1"
              envFrom: *login
              resources:
                requests: &size
                  cpu: "2"
                  memory: 4Gi
                limits: *size
      scheduler:
        spec:
          automountServiceAccountToken: false
          securityContext: *user
          containers:
            - name: scheduler
              image: *image
              args:
                - dask
                - scheduler
                - --no-dashboard
                - --dashboard-address=127.0.0.1:0
              ports:
                - name: tcp-comm
                  containerPort: 8786
              readinessProbe:
                tcpSocket:
                  port: tcp-comm
        service:
          type: ClusterIP # reachable only from within the cluster
          selector:
            dask.org/cluster-name: dkmer
            dask.org/component: scheduler
          ports:
            - name: tcp-comm
              port: 8786
              targetPort: tcp-comm
---
# Whoever can reach the scheduler or a worker can run code there. So only this job's pods and the
# operator may. The cluster's network plugin must enforce such policies.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: dkmer
spec:
  podSelector: &own
    matchLabels:
      dask.org/cluster-name: dkmer
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: *own
        - namespaceSelector: {}
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator
