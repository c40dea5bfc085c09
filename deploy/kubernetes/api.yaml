# Serves products and the dashboard, and stays ready while Kafka is away.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rainmerge-api
spec:
  replicas: 2
  selector:
    matchLabels: &labels { app.kubernetes.io/name: rainmerge, app.kubernetes.io/component: api }
  template:
    metadata:
      labels: *labels
    spec:
      automountServiceAccountToken: false
      # A Service named rainmerge would otherwise add RAINMERGE_ variables of its own.
      enableServiceLinks: false
      terminationGracePeriodSeconds: 30
      securityContext:
        runAsNonRoot: true
        seccompProfile: { type: RuntimeDefault }
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector: { matchLabels: *labels }
      containers:
        - name: rainmerge
          image: rainmerge:0.1.0
          args: [serve, --log-json, --roles, "api"]
          env:
            - { name: RAINMERGE_CONFIG, value: /etc/rainmerge/rainmerge.toml }
          envFrom:
            - secretRef: { name: rainmerge }
          ports:
            - { name: http, containerPort: 8080 }
          startupProbe:
            httpGet: { path: /healthz, port: http }
            periodSeconds: 2
            failureThreshold: 150
          livenessProbe:
            httpGet: { path: /healthz, port: http }
            timeoutSeconds: 5
          readinessProbe:
            httpGet: { path: /readyz, port: http }
            timeoutSeconds: 5
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 3Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/rainmerge, readOnly: true }
            - { name: spool, mountPath: /tmp }
      volumes:
        # For the answers of slow readers.
        - name: spool
          emptyDir: { sizeLimit: 2Gi }
        - name: config
          configMap: { name: rainmerge }
---
apiVersion: v1
kind: Service
metadata:
  name: rainmerge-api
spec:
  selector: { app.kubernetes.io/name: rainmerge, app.kubernetes.io/component: api }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rainmerge-api
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: rainmerge, app.kubernetes.io/component: api }
