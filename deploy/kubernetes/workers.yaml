# A StatefulSet for its stable pod names, which are the workers' identities in Kafka. Workers keep nothing on disk.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: stream-engine
  labels:
    app.kubernetes.io/name: stream-engine
spec:
  serviceName: stream-engine-workers
  replicas: 2
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: stream-engine
  template:
    metadata:
      labels:
        app.kubernetes.io/name: stream-engine
    spec:
      # A Service named stream-engine would otherwise set STREAM_ENGINE_PORT to a URL.
      enableServiceLinks: false
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: worker
          image: stream-engine:1.1.0
          args: [serve, --config, /etc/stream-engine/settings.toml]
          envFrom:
            # STREAM_ENGINE_TOKEN, and the passwords of Kafka and Redis if they have any.
            - secretRef:
                name: stream-engine
          env:
            - name: STREAM_ENGINE_WORKER_ID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: STREAM_ENGINE_ADVERTISE_URL
              value: http://$(STREAM_ENGINE_WORKER_ID).stream-engine-workers:6066
          ports:
            - name: http
              containerPort: 6066
          startupProbe:
            httpGet:
              path: /healthz
              port: http
            periodSeconds: 2
            failureThreshold: 90
          livenessProbe:
            httpGet:
              path: /healthz
              port: http
            timeoutSeconds: 10
            periodSeconds: 15
            failureThreshold: 4
          readinessProbe:
            httpGet:
              path: /readyz
              port: http
            timeoutSeconds: 5
            periodSeconds: 5
          resources:
            requests:
              cpu: "1"
              memory: 2Gi
            limits:
              memory: 2Gi
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - name: config
              mountPath: /etc/stream-engine
              readOnly: true
            - name: scratch
              mountPath: /tmp
      volumes:
        - name: config
          configMap:
            name: stream-engine
        - name: scratch
          emptyDir: {}
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: stream-engine
  labels:
    app.kubernetes.io/name: stream-engine
spec:
  maxUnavailable: 1
  selector:
    matchLabels:
      app.kubernetes.io/name: stream-engine
