# Alerts for Keeper. Scrape each cluster as a job of its own whose name starts with "keeper".
# The thresholds are starting points. Watch the free space of the data folders with your host's exporter.
groups:
  - name: keeper
    rules:
      - alert: KeeperNoLeader
        # `up` is there even when every server is down.
        expr: count by (job) (up{job=~"keeper.*"}) unless on (job) ClickHouseAsyncMetrics_KeeperIsLeader == 1
        for: 30s
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.job }} has no leader, so nothing can be written"
          description: Run `keeper status`, and bring servers back. If a majority is lost for good, see recovery.md.
      - alert: KeeperServerOut
        expr: up{job=~"keeper.*"} == 0 or keeper_serving == 0
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} is down or serves no client"
          description: Read its log. One more failure may cost the quorum.
      - alert: KeeperDiverged
        expr: keeper_diverged == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} has stopped because its state differs from the others'"
          description: Stop it, move its data folders away and start it again. Keep the folders for a bug report.
      - alert: KeeperFollowerBehind
        expr: keeper_follower_responding == 0 or keeper_follower_lag_entries > 1000
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "Server {{ $labels.follower }} of {{ $labels.job }} is away or behind"
          description: Check its disk and network.
      - alert: KeeperFrequentElections
        expr: increase(keeper_election_duration_seconds_count[15m]) > 3
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} keeps losing its leader"
          description: Look for network loss, a slow disk or a lack of CPU.
      - alert: KeeperSlowDisk
        expr: histogram_quantile(0.99, rate(keeper_fsync_duration_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} takes {{ $value | humanizeDuration }} to sync its log"
          description: Give the log a disk of its own.
      - alert: KeeperStarvedOfCpu
        expr: histogram_quantile(0.99, rate(keeper_event_loop_delay_seconds_bucket[5m])) > 0.1
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} runs its timers {{ $value | humanizeDuration }} late"
          description: Look for CPU limits and swapping, and for busy clients with `keeper top`.
      - alert: KeeperSlowWrites
        expr: histogram_quantile(0.99, rate(keeper_request_duration_seconds_bucket{kind="write"}[5m])) > 0.5
        for: 10m
        labels: { severity: warning }
        annotations:
          summary: "Writes through {{ $labels.instance }} take {{ $value | humanizeDuration }}"
          description: Compare with the times of commits and syncs, and run `keeper top --by writes`.
      - alert: KeeperSnapshotsFail
        expr: increase(ClickHouseProfileEvents_KeeperSnapshotCreationsFailed{job=~"keeper.*"}[15m]) > 0
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} could not write a snapshot"
          description: Read its log. The Raft log grows until one succeeds.
      - alert: KeeperWritesRefused
        expr: ClickHouseAsyncMetrics_KeeperIsExceedingMemorySoftLimitHit{job=~"keeper.*"} == 1
        labels: { severity: critical }
        annotations:
          summary: "{{ $labels.instance }} is over its memory limit, and refuses writes that add data"
          description: Delete data or add memory.
      - alert: KeeperSequenceNearLimit
        expr: max by (job) (keeper_highest_sequence) > 1.9e9
        labels: { severity: warning }
        annotations:
          summary: "Sequential names in {{ $labels.job }} are near 2^31"
          description: Move the busy queue or lock to a new parent znode before they get there.
      - alert: KeeperDescriptorsRunOut
        # Each is -1 where the system does not tell.
        expr: >-
          ClickHouseAsyncMetrics_KeeperOpenFileDescriptorCount{job=~"keeper.*"}
          / (ClickHouseAsyncMetrics_KeeperMaxFileDescriptorCount > 0) > 0.8
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} uses {{ $value | humanizePercentage }} of its file descriptors"
          description: Raise the limit, or find the client that leaks connections.

  # These series exist only on servers that have an archive or s3_snapshot.
  - name: keeper-archive
    rules:
      - alert: KeeperArchiveBehind
        expr: keeper_archive_lag_seconds{target="archive"} > 60
        for: 2m
        labels: { severity: warning }
        annotations:
          summary: "The archive of {{ $labels.job }} is {{ $value | humanizeDuration }} behind"
          description: A lost cluster would lose those writes. Read the leader's log.
      - alert: KeeperArchiveFailing
        expr: keeper_archive_failing == 1
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.instance }} cannot store to its {{ $labels.target }}"
          description: Read its log, and check the bucket or folder and the credentials.
      - alert: KeeperArchiveGap
        expr: increase(keeper_archive_gaps_total[1h]) > 0
        labels: { severity: warning }
        annotations:
          summary: "The archive of {{ $labels.job }} has a gap"
          description: Part of the log was trimmed before it was archived, so those moments cannot be restored.
