# Prometheus alert rules for Shardmint nodes. They expect the default pace of a block a second or
# faster; with a longer consensus.idle_interval, lengthen the windows.
groups:
  - name: shardmint-network
    rules:
      - alert: ShardmintShardStalled
        expr: |
          max by (job, shard) (changes(shardmint_header_height[1m])) == 0
            unless min by (job, shard) (shardmint_before_genesis) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: No node has had a new header of shard {{ $labels.shard }}.
          description: The logs of the shard's miners, and /shard/{{ $labels.shard }}/consensus_state, say what it waits for.

      - alert: ShardmintShardNotFollowed
        expr: shardmint_shard_followed == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has stopped shard {{ $labels.shard }}."
          description: The shard has forked or has halted on this node, or a light node has no header to trust. /shards gives the cause.

      - alert: ShardmintShardClockAhead
        expr: min by (job, shard) (shardmint_header_time_seconds unless shardmint_before_genesis == 1) - time() > 10
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }}'s blocks are dated {{ $value | humanizeDuration }} ahead.
          description: Check its miners' clocks. If they are right, each block adds only 1 ms until real time has caught up.

      - alert: ShardmintExtraRounds
        expr: |
          sum by (job, shard) (rate(shardmint_consensus_decided_total{round!="0"}[10m]))
            / sum by (job, shard) (rate(shardmint_consensus_decided_total[10m])) > 0.1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Over a tenth of shard {{ $labels.shard }}'s blocks need more than one round.
          description: Members or their links are slow. Compare the step times with consensus.round_timeout.

      - alert: ShardmintMessagesStuck
        expr: min_over_time(shardmint_crossshard_waiting_messages[2m]) > 0 and changes(shardmint_crossshard_read_total[2m]) == 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} is not reading its messages from shard {{ $labels.peer_shard }}.
          description: Its miners cannot reach a holder of the source, or its application rejects messages in ProcessProposal. Their logs say which.

      - alert: ShardmintBacklogGrowing
        expr: shardmint_crossshard_backlog_messages > 1000 and deriv(shardmint_crossshard_backlog_messages[10m]) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: Shard {{ $labels.shard }} sends faster than shard {{ $labels.peer_shard }} reads.
          description: Messages bounce once the backlog reaches the limit in genesis.

  - name: shardmint-node
    rules:
      - alert: ShardmintNodeDown
        expr: up == 0 and on (job, instance) last_over_time(shardmint_node_info[1d])
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} does not answer."
          description: The last lines of its log say why it stopped.

      - alert: ShardmintNodeBehind
        expr: max by (job, shard) (shardmint_header_height) - on (job, shard) group_right shardmint_header_height > 100
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is {{ $value }} headers behind on shard {{ $labels.shard }}."
          description: Check its peers, and whether shardmint_header_height is rising.

      - alert: ShardmintShardUnhealthy
        expr: shardmint_shard_healthy == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} cannot execute shard {{ $labels.shard }}."
          description: Its application is away, or the node is still fetching the shard. /shards gives the cause.

      - alert: ShardmintMinerMissingVotes
        expr: |
          rate(shardmint_consensus_own_missed_votes_total[10m])
            / sum without (round) (rate(shardmint_consensus_decided_total[10m])) > 0.2
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is absent from over a fifth of shard {{ $labels.shard }}'s certificates."
          description: Its votes come too late. Check its clock, processor, disk and links.

      - alert: ShardmintSignerRefuses
        expr: increase(shardmint_consensus_signer_refusals_total[5m]) > 0
        labels: {severity: warning}
        annotations:
          summary: The signer of {{ $labels.instance }} refuses to sign for shard {{ $labels.shard }}.
          description: The log gives its reason. Never delete its record while the same key may have signed since.

      - alert: ShardmintNoPeers
        expr: sum without (direction) (shardmint_peers) == 0 and on (job, instance) shardmint_committee_members > 1
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has no peers."
          description: Check p2p.peers, p2p.seeds and the firewall.

      - alert: ShardmintOverloaded
        expr: |
          sum by (job, instance) (rate(shardmint_mailbox_refused_total[5m])) > 1
            or sum by (job, instance) (rate(shardmint_gossip_dropped_total{cause=~".*_queue_full|slow_peer"}[5m])) > 1
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} drops messages because its queues are full."
          description: The node or one of its peers lacks processor time or bandwidth.

      - alert: ShardmintSlowRPC
        expr: |
          histogram_quantile(0.99, sum by (job, instance, le) (
            rate(shardmint_rpc_duration_seconds_bucket{method!="broadcast_tx_commit"}[5m]))) > 2
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: One RPC call in a hundred takes {{ $labels.instance }} over 2 s.
          description: The dashboard shows which methods. Calls about a shard that the node does not hold wait for a peer.
