# promtool test rules alerts_test.yml
# In each test, the instance "ill" must raise the alert and no other may.
rule_files: [alerts.yml]
evaluation_interval: 1m
tests:
  - interval: 1m
    input_series:
      - {series: 'up{job="mapgw", instance="ill"}', values: 0x10}
      - {series: 'up{job="mapgw", instance="restarted"}', values: 1 1 1 1 1 0 1x5}
      - {series: 'up{job="node", instance="other"}', values: 0x10}
    alert_rule_test:
      - eval_time: 5m
        alertname: MapgwDown
        exp_alerts:
          - exp_labels: {severity: critical, job: mapgw, instance: ill}
            exp_annotations: {summary: "ill gives no metrics: it has stopped, is stuck, or cannot be reached"}

  - interval: 1m
    input_series:
      - {series: 'mapgw_findings{instance="ill", check="capacity", severity="fault"}', values: 1x40}
      - {series: 'mapgw_findings{instance="ill", check="domain_name", severity="warning"}', values: 1x40}
      - {series: 'mapgw_findings{instance="ill", check="path", severity="warning"}', values: 1x40}
      - {series: 'mapgw_findings{instance="ill", check="receiver", severity="warning"}', values: 1x40}
      - {series: 'mapgw_findings{instance="ill", check="calls", severity="warning"}', values: 1x40}
      - {series: 'mapgw_findings{instance="starting", check="place", severity="fault"}', values: _x35 1 stale}
      - {series: 'mapgw_findings{instance="one drop", check="receiver", severity="warning"}', values: _x25 1x10}
      - {series: 'mapgw_findings{instance="brief", check="path", severity="warning"}', values: _x30 1x5}
      - {series: 'mapgw_findings{instance="one call", check="calls", severity="warning"}', values: _x30 1x5}
    alert_rule_test:
      - eval_time: 35m
        alertname: MapgwUnhealthy
        exp_alerts:
          - exp_labels: {severity: critical, instance: ill, check: capacity}
            exp_annotations: {summary: "ill has a fault: capacity"}
      - eval_time: 35m
        alertname: MapgwWarning
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, check: domain_name}
            exp_annotations: {summary: "ill has a warning: domain_name"}
      - eval_time: 35m
        alertname: MapgwOnUnicast
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, check: path}
            exp_annotations: {summary: ill gets data by unicast that should come by multicast}
      - eval_time: 35m
        alertname: MapgwDroppingReceivers
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, check: receiver}
            exp_annotations: {summary: ill keeps dropping receivers that are too slow}
      - eval_time: 35m
        alertname: MapgwRefusingCalls
        exp_alerts:
          - exp_labels: {severity: info, instance: ill, check: calls}
            exp_annotations: {summary: ill keeps refusing calls}

  - interval: 1m
    input_series:
      - {series: 'mapgw_cluster_missing_members{job="ill", instance="a"}', values: 2x20}
      - {series: 'mapgw_cluster_missing_members{job="ill", instance="b"}', values: 2x20}
      - {series: 'mapgw_cluster_missing_members{job="rebooted", instance="c"}', values: 0x10 1x5}
    alert_rule_test:
      - eval_time: 15m
        alertname: MapgwMemberMissing
        exp_alerts:
          - exp_labels: {severity: warning, job: ill}
            exp_annotations: {summary: The cluster lacks 2 of its gateways}

  - interval: 1m
    input_series:
      - {series: 'process_start_time_seconds{job="mapgw", instance="ill"}', values: 1 2 3 4x5}
      - {series: 'mapgw_build_info{job="mapgw", instance="ill", version="v1"}', values: 1x8}
      - {series: 'process_start_time_seconds{job="mapgw", instance="upgraded"}', values: 1 2x7}
      - {series: 'mapgw_build_info{job="mapgw", instance="upgraded", version="v1"}', values: 1x8}
      - {series: 'process_start_time_seconds{job="node", instance="other"}', values: 1 2 3 4x5}
    alert_rule_test:
      - eval_time: 6m
        alertname: MapgwRestarting
        exp_alerts:
          - exp_labels: {severity: warning, job: mapgw, instance: ill}
            exp_annotations: {summary: ill has restarted 3 times in half an hour}

  - interval: 1m
    input_series:
      - {series: 'mapgw_group_lost_packets_total{instance="ill", domain="ops", channel="7"}', values: 0+3000x30}
      - {series: 'mapgw_group_received_packets_total{instance="ill", domain="ops", channel="7"}', values: 0+60000x30}
      - {series: 'mapgw_group_lost_packets_total{instance="sound", domain="ops", channel="7"}', values: 0+60x30}
      - {series: 'mapgw_group_received_packets_total{instance="sound", domain="ops", channel="7"}', values: 0+60000x30}
      - {series: 'mapgw_group_lost_packets_total{instance="quiet", domain="ops", channel="7"}', values: 0+1x30}
      - {series: 'mapgw_group_received_packets_total{instance="quiet", domain="ops", channel="7"}', values: 0+5x30}
    alert_rule_test:
      - eval_time: 20m
        alertname: MapgwMulticastLoss
        exp_alerts:
          - exp_labels: {severity: warning, instance: ill, domain: ops}
            exp_annotations: {summary: ill loses 5% of the multicast in ops}
