# Set the image and the configuration. The pods meet the `restricted` Pod Security level.
apiVersion: v1
kind: ConfigMap
metadata:
  name: cdni-router
data:
  router.toml: |
    provider-id = "AS64496:0"
    shutdown-delay = "15s"
    log.format = "json"

    [listen]
    dns = ["0.0.0.0:5300"]
    http = ["0.0.0.0:8080"]
    admin = "0.0.0.0:9090"
    public-addresses = ["192.0.2.1"]  # the load balancer's

    [[zone]]
    name = "cdn.example.com"
    ns = ["ns1.cdn.example.com"]

    [[service]]
    hosts = ["video.cdn.example.com"]
    route = ["own"]

    [[pool]]
    name = "own"
    surrogates = [{ host = "edge1.example.net" }]
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: cdni-router
spec:
  # The autoscaler owns the number of replicas, from 3 up.
  selector:
    matchLabels: { app: cdni-router }
  strategy:
    rollingUpdate: { maxUnavailable: 0, maxSurge: 1 }
  template:
    metadata:
      labels: { app: cdni-router }
      annotations: { prometheus.io/scrape: "true", prometheus.io/port: "9090" }
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 30
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels: { app: cdni-router }
      securityContext:
        runAsNonRoot: true
        # This profile forbids io_uring, so the router uses epoll. io-uring-patch.yaml changes that.
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: router
          image: cdni-router:0.1.0
          ports:
            - { name: dns-udp, containerPort: 5300, protocol: UDP }
            - { name: dns-tcp, containerPort: 5300 }
            - { name: http, containerPort: 8080 }
            - { name: admin, containerPort: 9090 }
          resources:
            # The router starts a shard for each CPU of the limit.
            # With whole CPUs, the static CPU manager can give each shard one of its own.
            requests: { cpu: "2", memory: 1Gi }
            limits: { cpu: "2", memory: 1Gi }
          startupProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 1
            failureThreshold: 120
          readinessProbe:
            httpGet: { path: /readyz, port: admin }
            periodSeconds: 2
          livenessProbe:
            httpGet: { path: /healthz, port: admin }
            timeoutSeconds: 5
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/cdni-router, readOnly: true }
      volumes:
        - name: config
          configMap: { name: cdni-router }
---
apiVersion: v1
kind: Service
metadata:
  name: cdni-router
spec:
  type: LoadBalancer
  # Otherwise every viewer would have the address of a node.
  externalTrafficPolicy: Local
  selector: { app: cdni-router }
  ports:
    - { name: dns-udp, port: 53, targetPort: dns-udp, protocol: UDP }
    - { name: dns-tcp, port: 53, targetPort: dns-tcp }
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: cdni-router
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app: cdni-router }
---
apiVersion: autoscaling/v2
kind: HorizontalPodAutoscaler
metadata:
  name: cdni-router
spec:
  scaleTargetRef: { apiVersion: apps/v1, kind: Deployment, name: cdni-router }
  minReplicas: 3
  maxReplicas: 12
  metrics:
    - type: Resource
      resource:
        name: cpu
        target: { type: Utilization, averageUtilization: 50 }
