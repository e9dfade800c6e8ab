# For `promtool test rules`: two nodes, of which b is cut off, and a shard 1 that stands still.
# Another network waits for its genesis time, and a third has begun before it.
rule_files: [../../../../docs/monitoring/alerts.yml]
evaluation_interval: 15s
tests:
  - interval: 15s
    input_series:
      - {series: 'shardmint_header_height{job="net", instance="a", shard="0"}', values: 0+15x80}
      - {series: 'shardmint_header_height{job="net", instance="b", shard="0"}', values: 0+0x80}
      - {series: 'shardmint_header_height{job="net", instance="a", shard="1"}', values: 7+0x80}
      - {series: 'shardmint_committee_members{job="net", instance="b", shard="0"}', values: 4+0x80}
      - {series: 'shardmint_peers{job="net", instance="b", direction="inbound"}', values: 0+0x80}
      - {series: 'shardmint_consensus_decided_total{job="net", instance="a", shard="0", round="0"}', values: 0+10x80}
      - {series: 'shardmint_consensus_decided_total{job="net", instance="a", shard="0", round="1"}', values: 0+5x80}
      - {series: 'shardmint_consensus_own_missed_votes_total{job="net", instance="a", shard="0"}', values: 0+5x80}
      - {series: 'shardmint_crossshard_waiting_messages{job="net", instance="a", shard="0", peer_shard="1"}', values: 3+0x80}
      - {series: 'shardmint_crossshard_read_total{job="net", instance="a", shard="0", peer_shard="1"}', values: 9+0x80}
      - {series: 'shardmint_node_info{job="net", instance="c"}', values: 1 1 stale}
      - {series: 'up{job="net", instance="c"}', values: 1 1 0+0x78}
      - {series: 'shardmint_header_height{job="waiting", instance="e", shard="2"}', values: 0+0x80}
      - {series: 'shardmint_header_time_seconds{job="waiting", instance="e", shard="2"}', values: 3600+0x80}
      - {series: 'shardmint_before_genesis{job="waiting", instance="e", shard="2"}', values: 1+0x80}
      - {series: 'shardmint_header_time_seconds{job="early", instance="f", shard="3"}', values: 3600+0x80}
      - {series: 'shardmint_before_genesis{job="early", instance="f", shard="3"}', values: 0+0x80}
      - {series: 'up{job="other", instance="d"}', values: 0+0x80}
    promql_expr_test:
      - expr: count by (alertname, instance, shard) (ALERTS{alertstate="firing"})
        eval_time: 20m
        exp_samples:
          - {labels: '{alertname="ShardmintShardStalled", shard="1"}', value: 1}
          - {labels: '{alertname="ShardmintShardClockAhead", shard="3"}', value: 1}
          - {labels: '{alertname="ShardmintExtraRounds", shard="0"}', value: 1}
          - {labels: '{alertname="ShardmintMessagesStuck", instance="a", shard="0"}', value: 1}
          - {labels: '{alertname="ShardmintMinerMissingVotes", instance="a", shard="0"}', value: 1}
          - {labels: '{alertname="ShardmintNodeBehind", instance="b", shard="0"}', value: 1}
          - {labels: '{alertname="ShardmintNoPeers", instance="b"}', value: 1}
          - {labels: '{alertname="ShardmintNodeDown", instance="c"}', value: 1}
