# Prometheus alert rules for mapgw. In prometheus.yml:
#
#   rule_files: [/usr/share/mapgw/alerts.yml]
#
# MapgwDown expects the scrape job to be named "mapgw". On the host that an alert names,
# `mapgw status` gives the cause and its remedy.
groups:
  - name: mapgw
    rules:
      - alert: MapgwDown
        expr: up{job="mapgw"} == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} gives no metrics: it has stopped, is stuck, or cannot be reached"

      - alert: MapgwUnhealthy
        expr: mapgw_findings{severity="fault"} > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a fault: {{ $labels.check }}"

      # The kinds that are left out have rules of their own, or are a caller's trouble.
      - alert: MapgwWarning
        expr: mapgw_findings{severity="warning", check!~"calls|member|path|receiver"} > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has a warning: {{ $labels.check }}"

      # Every member misses the same one, so a job has one alert.
      - alert: MapgwMemberMissing
        expr: max by (job) (mapgw_cluster_missing_members) > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The cluster lacks {{ $value }} of its gateways"

      - alert: MapgwRestarting
        expr: changes(process_start_time_seconds[30m]) >= 3 and on (job, instance) mapgw_build_info
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} has restarted {{ $value }} times in half an hour"

      - alert: MapgwOnUnicast
        expr: mapgw_findings{check="path"} > 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} gets data by unicast that should come by multicast"

      - alert: MapgwMulticastLoss
        expr: |
          sum without (channel) (rate(mapgw_group_lost_packets_total[5m]))
            / (sum without (channel) (rate(mapgw_group_received_packets_total[5m])) > 10) > 0.02
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} loses {{ $value | humanizePercentage }} of the multicast in {{ $labels.domain }}"

      # A drop stays a finding for ten minutes, so a single one does not count.
      - alert: MapgwDroppingReceivers
        expr: mapgw_findings{check="receiver"} > 0
        for: 20m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} keeps dropping receivers that are too slow"

      - alert: MapgwRefusingCalls
        expr: mapgw_findings{check="calls"} > 0
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "{{ $labels.instance }} keeps refusing calls"
