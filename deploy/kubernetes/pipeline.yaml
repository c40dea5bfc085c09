# Takes input and merges it. Send POST requests to this Service.
apiVersion: apps/v1
kind: Deployment
metadata:
  name: rainmerge-pipeline
spec:
  replicas: 2
  selector:
    matchLabels: &labels { app.kubernetes.io/name: rainmerge, app.kubernetes.io/component: pipeline }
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
          args: [serve, --log-json, --roles, "ingest,merge"]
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
            requests: { cpu: "2", memory: 2Gi }
            limits: { memory: 4Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/rainmerge, readOnly: true }
      volumes:
        - name: config
          configMap: { name: rainmerge }
---
apiVersion: v1
kind: Service
metadata:
  name: rainmerge-pipeline
spec:
  selector: { app.kubernetes.io/name: rainmerge, app.kubernetes.io/component: pipeline }
  ports:
    - { name: http, port: 80, targetPort: http }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: rainmerge-pipeline
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: rainmerge, app.kubernetes.io/component: pipeline }
