# One pod for each shard. The pod-index label needs Kubernetes 1.28 or later.
apiVersion: v1
kind: Service
metadata:
  name: rtpol
  labels:
    app.kubernetes.io/name: rtpol
spec:
  clusterIP: None
  publishNotReadyAddresses: true  # a shard in trouble must still be scraped
  selector:
    app.kubernetes.io/name: rtpol
  ports:
    - name: http
      port: 9470
      targetPort: http
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: rtpol
  labels:
    app.kubernetes.io/name: rtpol
spec:
  replicas: 4  # keep SHARDS equal to it
  serviceName: rtpol
  podManagementPolicy: Parallel
  selector:
    matchLabels:
      app.kubernetes.io/name: rtpol
  template:
    metadata:
      labels:
        app.kubernetes.io/name: rtpol
    spec:
      terminationGracePeriodSeconds: 120
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 10001
        runAsGroup: 10001
        fsGroup: 10001
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile:
          type: RuntimeDefault
      topologySpreadConstraints:
        - maxSkew: 1
          topologyKey: kubernetes.io/hostname
          whenUnsatisfiable: ScheduleAnyway
          labelSelector:
            matchLabels:
              app.kubernetes.io/name: rtpol
      containers:
        - name: rtpol
          image: rtpol
          args: [run, -c, /etc/rtpol/config.toml, --shard, $(SHARD)/$(SHARDS)]
          env:
            - name: SHARDS
              value: "4"
            - name: SHARD
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
          ports:
            - name: http
              containerPort: 9470
          startupProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 5
            timeoutSeconds: 5
            failureThreshold: 60
          # Not /readyz: a restart does not bring a SeedLink server or a broker back.
          livenessProbe:
            httpGet: {path: /healthz, port: http}
            periodSeconds: 20
            timeoutSeconds: 10
            failureThreshold: 3
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            periodSeconds: 10
            timeoutSeconds: 5
          # No CPU limit: throttling would delay triggers.
          resources:
            requests: {cpu: "2", memory: 4Gi}
            limits: {memory: 6Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: config, mountPath: /etc/rtpol, readOnly: true}
            - {name: secrets, mountPath: /run/secrets/rtpol, readOnly: true}
            - {name: state, mountPath: /var/lib/rtpol}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: config
          configMap: {name: rtpol}
        - name: secrets
          secret: {secretName: rtpol, defaultMode: 288}  # octal 440
        - name: tmp
          emptyDir: {sizeLimit: 256Mi}
  volumeClaimTemplates:
    - metadata:
        name: state
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 10Gi}
