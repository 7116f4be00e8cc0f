# Workers, monitors and fronts for an existing Kafka. Build the Dockerfile, push the image, and put
# its name and your brokers below. docs/operations.md says what of this has been run.
apiVersion: v1
kind: ConfigMap
metadata:
  name: stream-pace-settings
data:
  STREAM_PACE_BOOTSTRAP: kafka:9092
  STREAM_PACE_APP: notifications
  STREAM_PACE_METRICS_HOST: 0.0.0.0
  STREAM_PACE_LOG_FORMAT: json
---
# Workers notice a change to this by themselves. Try it with stream-pace check first.
apiVersion: v1
kind: ConfigMap
metadata:
  name: stream-pace-markets
data:
  markets.toml: |
    [markets.notifications]
    policy = "adaptive"
    epoch = 1
    agents = { like = 1, comment = 1, digest = 2 }
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-pace-worker
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: stream-pace, app.kubernetes.io/component: worker }
  template:
    metadata:
      labels: { app.kubernetes.io/name: stream-pace, app.kubernetes.io/component: worker }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, fsGroup: 10001, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: worker
          image: stream-pace:0.3.0
          args: [worker, --markets=/etc/stream-pace/markets.toml, --watch, --metrics-port=9464]
          envFrom: [{ configMapRef: { name: stream-pace-settings } }]
          ports: [{ name: metrics, containerPort: 9464 }]
          startupProbe: { httpGet: { path: /healthz, port: metrics }, periodSeconds: 2, failureThreshold: 60 }
          readinessProbe: { httpGet: { path: /readyz, port: metrics }, timeoutSeconds: 5 }
          livenessProbe: { httpGet: { path: /healthz, port: metrics }, timeoutSeconds: 5, failureThreshold: 24 }
          resources: { requests: { cpu: "1", memory: 512Mi }, limits: { memory: 1Gi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            # The whole folder: Kubernetes never updates a file that is mounted with subPath.
            - { name: markets, mountPath: /etc/stream-pace, readOnly: true }
      volumes:
        - { name: markets, configMap: { name: stream-pace-markets } }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stream-pace-worker
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: stream-pace, app.kubernetes.io/component: worker }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stream-pace-monitor
spec:
  replicas: 2 # Keep --shards the same.
  serviceName: stream-pace-monitor
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/name: stream-pace, app.kubernetes.io/component: monitor }
  template:
    metadata:
      labels: { app.kubernetes.io/name: stream-pace, app.kubernetes.io/component: monitor }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, fsGroup: 10001, seccompProfile: { type: RuntimeDefault } }
      containers:
        - name: monitor
          image: stream-pace:0.3.0
          args: [monitor, --shards=2, --state-dir=/var/lib/stream-pace, --metrics-port=9465]
          envFrom: [{ configMapRef: { name: stream-pace-settings } }]
          env:
            # Kubernetes sets this label from 1.28 on.
            - name: STREAM_PACE_SHARD
              valueFrom: { fieldRef: { fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']" } }
          ports: [{ name: metrics, containerPort: 9465 }]
          startupProbe: { httpGet: { path: /healthz, port: metrics }, periodSeconds: 2, failureThreshold: 60 }
          readinessProbe: { httpGet: { path: /readyz, port: metrics }, timeoutSeconds: 5 }
          livenessProbe: { httpGet: { path: /healthz, port: metrics }, timeoutSeconds: 5, failureThreshold: 24 }
          resources: { requests: { cpu: 500m, memory: 2Gi }, limits: { memory: 2560Mi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: state, mountPath: /var/lib/stream-pace }
  volumeClaimTemplates:
    - metadata: { name: state }
      spec: { accessModes: [ReadWriteOnce], resources: { requests: { storage: 2Gi } } }
---
# For the live page: kubectl port-forward stream-pace-monitor-0 9465
apiVersion: v1
kind: Service
metadata:
  name: stream-pace-monitor
spec:
  clusterIP: None
  selector: { app.kubernetes.io/name: stream-pace, app.kubernetes.io/component: monitor }
  ports: [{ name: metrics, port: 9465, targetPort: metrics }]
---
# First make its tokens:
#   kubectl create secret generic stream-pace-tokens --from-literal=tokens=$(openssl rand -hex 32)
apiVersion: apps/v1
kind: Deployment
metadata:
  name: stream-pace-front
spec:
  replicas: 2
  selector:
    matchLabels: { app.kubernetes.io/name: stream-pace, app.kubernetes.io/component: front }
  template:
    metadata:
      labels: { app.kubernetes.io/name: stream-pace, app.kubernetes.io/component: front }
    spec:
      automountServiceAccountToken: false
      securityContext: { runAsNonRoot: true, fsGroup: 10001, seccompProfile: { type: RuntimeDefault } }
      terminationGracePeriodSeconds: 60
      containers:
        - name: front
          image: stream-pace:0.3.0
          args: [serve, --host=0.0.0.0, --port=8080, --token-file=/etc/stream-pace/tokens]
          envFrom: [{ configMapRef: { name: stream-pace-settings } }]
          ports: [{ name: http, containerPort: 8080 }]
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 2, failureThreshold: 60 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, timeoutSeconds: 5 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 5 }
          # So that the Service has stopped sending calls before the front stops listening.
          lifecycle: { preStop: { exec: { command: [sleep, "5"] } } }
          resources: { requests: { cpu: 500m, memory: 512Mi }, limits: { memory: 1Gi } }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: tokens, mountPath: /etc/stream-pace, readOnly: true }
      volumes:
        - { name: tokens, secret: { secretName: stream-pace-tokens } }
---
apiVersion: v1
kind: Service
metadata:
  name: stream-pace-front
spec:
  selector: { app.kubernetes.io/name: stream-pace, app.kubernetes.io/component: front }
  ports: [{ name: http, port: 8080, targetPort: http }]
---
# Add this to your Prometheus's configuration. It names the jobs as the alert rules expect.
apiVersion: v1
kind: ConfigMap
metadata:
  name: stream-pace-scraping
data:
  prometheus.yml: |
    scrape_configs:
      - job_name: stream-pace
        scrape_interval: 15s
        scrape_timeout: 15s
        kubernetes_sd_configs:
          - role: pod
            selectors: [{ role: pod, label: app.kubernetes.io/name=stream-pace }]
        relabel_configs:
          - source_labels: [__meta_kubernetes_pod_container_port_name]
            regex: metrics|http
            action: keep
          - source_labels: [__meta_kubernetes_pod_label_app_kubernetes_io_component]
            target_label: job
            replacement: stream-pace-$1
          - source_labels: [__meta_kubernetes_pod_name]
            target_label: instance
