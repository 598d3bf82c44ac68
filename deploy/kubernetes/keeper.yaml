# Three servers. Needs Kubernetes 1.28 or later, for the pod-index label. Set `image` below, then: kubectl apply -f FILE
apiVersion: v1
kind: ConfigMap
metadata:
  name: keeper
data:
  keeper_config.xml: |
    <clickhouse>
      <listen_host>0.0.0.0</listen_host>
      <interserver_listen_host>0.0.0.0</interserver_listen_host>
      <prometheus><port>9363</port></prometheus>
      <keeper_server>
        <server_id from_env="KEEPER_SERVER_ID"/>
        <tcp_port>2181</tcp_port>
        <storage_path>/var/lib/keeper</storage_path>
        <http_control><port>9182</port></http_control>
        <raft_configuration>
          <server><id>0</id><hostname>keeper-0.keeper-peers</hostname><port>9234</port></server>
          <server><id>1</id><hostname>keeper-1.keeper-peers</hostname><port>9234</port></server>
          <server><id>2</id><hostname>keeper-2.keeper-peers</hostname><port>9234</port></server>
        </raft_configuration>
      </keeper_server>
    </clickhouse>
---
apiVersion: v1
kind: Service
metadata:
  name: keeper-peers
spec:
  clusterIP: None
  # A server is ready only with a quorum, so servers must be able to find each other before they are ready.
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: keeper }
  ports:
    - { name: raft, port: 9234 }
---
apiVersion: v1
kind: Service
metadata:
  name: keeper
spec:
  selector: { app.kubernetes.io/name: keeper }
  ports:
    - { name: client, port: 2181 }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: keeper
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: keeper }
---
# Raft links carry no authentication unless <secure> is set, so only the servers may reach that port.
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: keeper
spec:
  podSelector:
    matchLabels: { app.kubernetes.io/name: keeper }
  ingress:
    - ports: [{ port: client }, { port: http }, { port: metrics }]
    - ports: [{ port: raft }]
      from:
        - podSelector:
            matchLabels: { app.kubernetes.io/name: keeper }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: keeper
spec:
  replicas: 3
  serviceName: keeper-peers
  # In order, the second pod would wait for the first, which cannot be ready without it.
  podManagementPolicy: Parallel
  selector:
    matchLabels: { app.kubernetes.io/name: keeper }
  template:
    metadata:
      labels: { app.kubernetes.io/name: keeper }
    spec:
      automountServiceAccountToken: false
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 1000
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: { app.kubernetes.io/name: keeper }
      containers:
        - name: keeper
          # Built from deploy/docker/Dockerfile and pushed to a registry of yours.
          image: registry.example/znode-keeper:0.1.0
          env:
            - name: KEEPER_SERVER_ID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.labels['apps.kubernetes.io/pod-index']
          ports:
            - { name: client, containerPort: 2181 }
            - { name: http, containerPort: 9182 }
            - { name: raft, containerPort: 9234 }
            - { name: metrics, containerPort: 9363 }
          # Only readiness depends on a quorum. Restarting a server that lacks one would not bring it back.
          startupProbe:
            tcpSocket: { port: client }
            periodSeconds: 2
            failureThreshold: 300
          livenessProbe:
            tcpSocket: { port: client }
          readinessProbe:
            httpGet: { path: /ready, port: http }
            periodSeconds: 2
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: config, mountPath: /etc/keeper }
            - { name: data, mountPath: /var/lib/keeper }
      volumes:
        - name: config
          configMap: { name: keeper }
  volumeClaimTemplates:
    - metadata:
        name: data
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
