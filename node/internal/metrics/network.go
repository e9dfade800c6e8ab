package metrics

func (n Node) readNetwork(s scrape) {
	var inbound, outbound float64
	holders := make(map[uint32]float64)
	for _, peer := range n.Host.Peers() {
		if peer.Outbound {
			outbound++
		} else {
			inbound++
		}
		for _, shard := range peer.Shards {
			holders[shard]++
		}
	}
	for direction, count := range map[string]float64{"inbound": inbound, "outbound": outbound} {
		s.with("direction", direction).gauge("peers", "Connected peers, by who dialled.", count)
	}
	for index := range n.Chain.Shards() {
		s.withShard("shard", index).gauge("shard_peers", "Connected peers that hold the shard.", holders[index])
	}

	stats := n.Host.Stats()
	s.counter("network_received_bytes_total", "Bytes received from peers, encryption included.", stats.BytesIn)
	s.counter("network_sent_bytes_total", "Bytes sent to peers, encryption included.", stats.BytesOut)
	s.counter("network_bans_total", "Bans imposed on peers for invalid data.", stats.Bans)
	s.counter("network_refused_peers_total", "Handshakes that either end turned down.", stats.RefusedPeers)
	s.counter("network_refused_requests_total", "Peers' requests that were over a limit.", stats.RefusedRequests)
	for _, drop := range stats.Drops {
		s.with("topic", drop.Topic).with("cause", drop.Cause).counter("gossip_dropped_total", "Gossip messages that went no further.", drop.Count)
	}
}
