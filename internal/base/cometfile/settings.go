package cometfile

import (
	"fmt"
	"strings"
)

// Setting is what becomes of a setting of CometBFT's that Shardmint lacks under that name.
type Setting struct {
	// Key is CometBFT's. One that names a section stands for all of it that has no entry of its own.
	Key string
	// Ours is the counterpart's key, or empty if there is none.
	Ours string
	// Note says how the counterpart differs, or why there is none.
	Note string
}

const (
	fixedPlace   = "a home's files have fixed places"
	catchesUp    = "a node that is behind always fetches blocks"
	ownTransport = "Shardmint's transport has fixed limits and timeouts"
	ownGossip    = "Shardmint's gossip has fixed limits"
	oneMempool   = "there is one kind of mempool, which passes transactions on and offers them to PrepareProposal"
	noGRPC       = "the node serves no gRPC"
	roundTimeout = "one timeout covers a whole round"
	longerRounds = "later rounds get longer by themselves"
	noExpiry     = "a transaction waits until it is committed or fails a recheck"
	corsFixed    = "the methods and headers that RPC needs are allowed"
)

// Settings returns every setting of CometBFT 0.34 to 0.40 that is not also one of Shardmint's.
func Settings() []Setting {
	return []Setting{
		{"proxy_app", "app", ""},
		{"filter_peers", "p2p.filter_peers", ""},
		{"version", "", "it names the version of CometBFT that wrote the file"},
		{"home", "", "name the home with --home"},
		{"db_backend", "", "the databases are always Badger's"},
		{"db_dir", "", fixedPlace},
		{"genesis_file", "", fixedPlace},
		{"node_key_file", "", fixedPlace},
		{"priv_validator_key_file", "", "a miner's keys are in config/miner_key.json"},
		{"priv_validator_state_file", "", "what a miner has signed is in data/signer"},
		{"priv_validator_laddr", "", "CometBFT's remote signers cannot make a miner's BLS signatures"},
		{"event_bus_buffer_capacity", "", "subscribers read events from stored blocks"},
		{"fast_sync", "", catchesUp},
		{"block_sync", "", catchesUp},
		{"fastsync", "", catchesUp},
		{"blocksync", "", catchesUp},
		{"statesync", "", "a miner restores a snapshot by itself, and verifies it by the headers"},

		{"rpc.laddr", "rpc.listen", ""},
		{"rpc.max_open_connections", "rpc.max_connections", ""},
		{"rpc.max_request_batch_size", "rpc.max_batch", ""},
		{"rpc.pprof_laddr", "rpc.pprof", "true serves the profiles on the RPC address"},
		{"rpc.experimental_subscription_buffer_size", "rpc.max_subscriber_lag", "it counts blocks, not events"},
		{"rpc.experimental_websocket_write_buffer_size", "rpc.max_subscriber_lag", "it counts blocks, not responses"},
		{"rpc.experimental_close_on_slow_client", "", "a subscriber that falls too far behind is always disconnected"},
		{"rpc.cors_allowed_methods", "", corsFixed},
		{"rpc.cors_allowed_headers", "", corsFixed},
		{"rpc.grpc_laddr", "", noGRPC},
		{"rpc.grpc_max_open_connections", "", noGRPC},
		{"rpc.max_header_bytes", "", "the limit on a request's headers is fixed"},

		{"p2p.laddr", "p2p.listen", "it takes addresses like /ip4/0.0.0.0/tcp/26656"},
		{"p2p.external_address", "p2p.advertise", "it takes addresses like /dns4/HOST/tcp/26656"},
		{"p2p.persistent_peers", "p2p.peers", "it takes addresses like /ip4/ADDRESS/tcp/PORT/p2p/ID"},
		{"p2p.unconditional_peer_ids", "p2p.peers", "it takes whole addresses, and those peers are exempt from the limits"},
		{"p2p.private_peer_ids", "p2p.private_peers", "it takes the IDs that `shardmint show-node-id` prints"},
		{"p2p.pex", "p2p.discovery", "naming a seed switches it on too"},
		{"p2p.seed_mode", "role", `set it to "seed"`},
		{"p2p.addr_book_strict", "p2p.scope", `"public" is strict, and "private" suits a private network`},
		{"p2p.max_num_inbound_peers", "p2p.max_inbound", ""},
		{"p2p.max_num_outbound_peers", "p2p.max_outbound", ""},
		{"p2p.allow_duplicate_ip", "p2p.max_per_ip", "it is a number of connections"},
		{"p2p.addr_book_file", "", "discovered peers are in data/peers.json"},
		{"p2p.persistent_peers_max_dial_period", "", "a persistent peer is redialled about once a second"},
		{"p2p.upnp", "", "the node maps no port"},
		{"p2p.flush_throttle_timeout", "", ownTransport},
		{"p2p.max_packet_msg_payload_size", "", ownTransport},
		{"p2p.send_rate", "", ownTransport},
		{"p2p.recv_rate", "", ownTransport},
		{"p2p.handshake_timeout", "", ownTransport},
		{"p2p.dial_timeout", "", ownTransport},
		{"p2p.test_dial_fail", "", "it serves CometBFT's tests"},
		{"p2p.test_fuzz", "", "it serves CometBFT's tests"},
		{"p2p.test_fuzz_config", "", "it serves CometBFT's tests"},
		{"p2p.libp2p", "", "nodes always talk over libp2p, as [p2p] sets it"},
		{"p2p.libp2p.bootstrap_peers", "p2p.peers", "it takes addresses like /ip4/ADDRESS/tcp/PORT/p2p/ID"},
		{"p2p.libp2p.limits.max_peers", "p2p.max_inbound", "p2p.max_outbound limits the other direction"},

		{"mempool.max_txs_bytes", "mempool.max_bytes", ""},
		{"mempool.type", "", oneMempool},
		{"mempool.version", "", oneMempool},
		{"mempool.seen_cache_size", "", oneMempool},
		{"mempool.reap_max_bytes", "", oneMempool},
		{"mempool.reap_max_gas", "", oneMempool},
		{"mempool.reap_interval", "", oneMempool},
		{"mempool.check_tx_retry_delay", "", oneMempool},
		{"mempool.recheck_timeout", "", "a recheck has no time limit to set"},
		{"mempool.wal_dir", "", "waiting transactions are kept in memory only"},
		{"mempool.keep-invalid-txs-in-cache", "", "a refused transaction may be sent again"},
		{"mempool.ttl-duration", "", noExpiry},
		{"mempool.ttl-num-blocks", "", noExpiry},
		{"mempool.max_batch_bytes", "", ownGossip},
		{"mempool.experimental_max_gossip_connections_to_persistent_peers", "", ownGossip},
		{"mempool.experimental_max_gossip_connections_to_non_persistent_peers", "", ownGossip},

		{"consensus.timeout_commit", "consensus.block_interval", "it counts from one block to the next"},
		{"consensus.skip_timeout_commit", "consensus.block_interval", `"1ms" is the least wait`},
		{"consensus.create_empty_blocks", "consensus.idle_interval", `empty blocks cannot be switched off, but may be "24h" apart`},
		{"consensus.create_empty_blocks_interval", "consensus.idle_interval", ""},
		{"consensus.timeout_propose", "consensus.round_timeout", roundTimeout},
		{"consensus.timeout_prevote", "consensus.round_timeout", roundTimeout},
		{"consensus.timeout_precommit", "consensus.round_timeout", roundTimeout},
		{"consensus.timeout_propose_delta", "", longerRounds},
		{"consensus.timeout_prevote_delta", "", longerRounds},
		{"consensus.timeout_precommit_delta", "", longerRounds},
		{"consensus.wal_file", "", fixedPlace},
		{"consensus.double_sign_check_height", "", "only the record in data/signer guards against signing twice"},
		{"consensus.block_time_tolerance", "", "the bound on a block's time is fixed"},
		{"consensus.peer_gossip_sleep_duration", "", ownGossip},
		{"consensus.peer_query_maj23_sleep_duration", "", ownGossip},

		{"storage.discard_abci_responses", "", "results are kept as long as their blocks"},
		{"tx_index.psql-conn", "", "there is no PostgreSQL indexer"},

		{"instrumentation", "metrics", ""},
		{"instrumentation.prometheus", "metrics.enabled", ""},
		{"instrumentation.prometheus_listen_addr", "rpc.listen", "/metrics is served on the RPC address"},
		{"instrumentation.max_open_connections", "rpc.max_connections", "it counts RPC's connections too"},
		{"instrumentation.namespace", "", "the metrics' names are fixed"},
	}
}

// Lookup finds a setting by its key, such as "p2p.persistent_peers".
func Lookup(key string) (Setting, bool) {
	var found Setting
	for _, s := range Settings() {
		if s.Key == key {
			return s, true
		}
		if s.Ours == "" && strings.HasPrefix(key, s.Key+".") {
			found = Setting{key, "", s.Note}
		}
	}
	return found, found.Key != ""
}

// Advice is a sentence that names the counterpart, or says that there is none.
func (s Setting) Advice() string {
	switch {
	case s.Ours == "":
		return fmt.Sprintf("CometBFT's %.64s has no counterpart (%s); remove it", s.Key, s.Note)
	case s.Note == "":
		return fmt.Sprintf("CometBFT's %s is %s here", s.Key, s.Ours)
	}
	return fmt.Sprintf("CometBFT's %s is %s here (%s)", s.Key, s.Ours, s.Note)
}
