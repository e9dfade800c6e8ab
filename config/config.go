// Package config reads and writes what a node is told before it starts: its settings in
// config.toml, the network's genesis.json, and the keys in its home folder.
package config

import "time"

// Format is the version of config.toml, genesis.json and the key files that this version writes.
const Format = 1

// Role is what a node keeps and does.
type Role string

// The roles.
const (
	RoleMiner  Role = "miner"  // votes, and holds the shards where it has or is due a seat
	RoleFull   Role = "full"   // holds the shards in Config.Shards
	RoleHeader Role = "header" // keeps headers only
	RoleSeed   Role = "seed"   // keeps peer addresses only
)

// Config is a node's settings. Start from [Default] or [Load]: the zero value is not valid.
//
// A field's tags are all there is to a setting. They give its key, its default, its explanation in
// the generated file and its bounds (min, max, oneof), and the key gives its environment variable.
type Config struct {
	Format    int      `toml:"format" default:"1" help:"The version of this file's layout. Leave it as it is."`
	Moniker   string   `toml:"moniker" default:"shardmint" help:"The name by which peers and clients see this node."`
	Role      Role     `toml:"role" default:"miner" oneof:"miner full header seed" help:"A miner votes, and holds the shards where it has a seat. A full node holds the shards named below. A header node verifies all headers and holds no shard. A seed only helps nodes to find each other."`
	Shards    []uint32 `toml:"shards" help:"The shards that a full node holds, such as [0, 2]. Empty holds them all. Only for the role \"full\"."`
	App       string   `toml:"app" default:"coin" help:"The application: coin, kvstore, counter or noop; the address of another process, tcp://HOST:PORT or unix://PATH, where {shard} stands for the shard's number; or exec:COMMAND, which the node runs once a shard with {shard}, {addr} and {dir} filled in."`
	ABCI      string   `toml:"abci" default:"socket" oneof:"socket grpc socket-0.37 socket-0.34" help:"The protocol of an application in another process. The first two carry ABCI 2.0."`
	LogLevel  string   `toml:"log_level" default:"info" oneof:"debug info warn error" help:"The least that is logged."`
	LogFormat string   `toml:"log_format" default:"text" oneof:"text json" help:"Lines for people, or for programs."`

	P2P       P2P       `toml:"p2p" help:"Connections with other nodes. A peer's address is /ip4/ADDRESS/tcp/PORT/p2p/ID (or /ip6, /dns4), with the ID that \"shardmint show-node-id\" prints."`
	RPC       RPC       `toml:"rpc" help:"The HTTP server for clients, the explorer and metrics."`
	Consensus Consensus `toml:"consensus" help:"The pace of blocks. Safety depends on none of these, but a network runs best when its miners agree on them."`
	Mempool   Mempool   `toml:"mempool" help:"Transactions that wait for a block. Each shard that the node holds has these limits to itself."`
	TxIndex   TxIndex   `toml:"tx_index" help:"Finding transactions and blocks by hash and by event."`
	Storage   Storage   `toml:"storage" help:"What stays on disk."`
	Metrics   Metrics   `toml:"metrics" help:"Prometheus metrics."`
}

// P2P is the section [p2p].
type P2P struct {
	Listen       []string      `toml:"listen" default:"/ip4/127.0.0.1/tcp/26656" help:"Where to listen for peers. Other machines can connect only if this is, for example, /ip4/0.0.0.0/tcp/26656."`
	Advertise    []string      `toml:"advertise" help:"Where others can reach this node, without /p2p/ID, if not at the addresses above: behind a NAT, for example."`
	Peers        []string      `toml:"peers" help:"Peers to stay connected to. They are redialled for ever, and exempt from the limits below."`
	Seeds        []string      `toml:"seeds" help:"Nodes to ask for peers. Naming one switches discovery on."`
	PrivatePeers []string      `toml:"private_peers" help:"The IDs of peers whose addresses are never passed on, such as the miner behind this sentry."`
	Discovery    bool          `toml:"discovery" help:"Find peers, and be found, even with no seeds."`
	Scope        string        `toml:"scope" help:"Which discovered addresses may be dialled: \"loopback\", \"private\" or \"public\". Empty infers it from the addresses above."`
	MaxInbound   int           `toml:"max_inbound" default:"128" min:"1" help:"The most peers that may connect to this node."`
	MaxOutbound  int           `toml:"max_outbound" default:"64" min:"1" help:"The most discovered peers that this node stays connected to."`
	MaxPerIP     int           `toml:"max_per_ip" default:"32" min:"1" help:"The most connections with one public IP address."`
	BanDuration  time.Duration `toml:"ban_duration" default:"10m" min:"1s" help:"How long a peer that sent invalid data is refused."`
	FilterPeers  bool          `toml:"filter_peers" help:"Ask the application about each new peer, with the queries /p2p/filter/addr/IP:PORT and /p2p/filter/id/ID."`
}

// RPC is the section [rpc].
type RPC struct {
	Listen       string   `toml:"listen" default:"127.0.0.1:26657" help:"Where to serve: HOST:PORT or unix://PATH. Empty takes no clients."`
	Unsafe       bool     `toml:"unsafe" help:"Serve dial_peers, dial_seeds and unsafe_flush_mempool. Never do so where strangers can connect."`
	Pprof        bool     `toml:"pprof" help:"Serve Go's profiles under /debug/pprof/. Never do so where strangers can connect."`
	VerifiedOnly bool     `toml:"verified_only" help:"For a shard that the node does not hold, withhold what a peer answers unless a certified header bears it out."`
	CORSOrigins  []string `toml:"cors_allowed_origins" help:"The origins whose web pages may call this node, such as \"https://wallet.example.org\", or \"*\" for all."`
	TLSCertFile  string   `toml:"tls_cert_file" help:"A certificate in PEM. With its key below, the node serves only HTTPS. A relative path starts in the home's config folder."`
	TLSKeyFile   string   `toml:"tls_key_file" help:"The private key of the certificate above."`

	MaxConnections            int `toml:"max_connections" default:"900" min:"1" help:"The most connections at once, WebSockets included."`
	MaxBodyBytes              int `toml:"max_body_bytes" default:"4 MiB" unit:"bytes" min:"1 KiB" help:"The largest request or WebSocket message. A transaction grows by a third in JSON."`
	MaxBatch                  int `toml:"max_batch" default:"5000" min:"1" help:"The most calls in one JSON-RPC batch."`
	MaxBufferedBytes          int `toml:"max_buffered_bytes" default:"128 MiB" unit:"bytes" min:"1 MiB" help:"The most memory that large requests and responses may take at once."`
	MaxWaitingCommits         int `toml:"max_waiting_commits" default:"10000" min:"1" help:"The most broadcast_tx_commit calls that may wait at once."`
	MaxSubscriptionClients    int `toml:"max_subscription_clients" default:"100" min:"1" help:"The most WebSocket clients with subscriptions."`
	MaxSubscriptionsPerClient int `toml:"max_subscriptions_per_client" default:"16" min:"1" help:"The most subscriptions of one client."`
	MaxSubscriberLag          int `toml:"max_subscriber_lag" default:"200" min:"1" help:"How many blocks a subscriber may fall behind before it is disconnected."`

	ReadTimeout   time.Duration `toml:"timeout_read" default:"10s" min:"1ms" help:"How long a client may take to send a request."`
	WriteTimeout  time.Duration `toml:"timeout_write" default:"30s" min:"1ms" help:"How long a client may take to read the next part of a response."`
	IdleTimeout   time.Duration `toml:"timeout_idle" default:"1m" min:"1ms" help:"How long a silent connection stays open."`
	CallTimeout   time.Duration `toml:"timeout_call" default:"20s" min:"1ms" help:"How long the node works on one call."`
	CommitTimeout time.Duration `toml:"timeout_broadcast_tx_commit" default:"10s" min:"1ms" help:"How long broadcast_tx_commit waits for the transaction's block."`
}

// Consensus is the section [consensus].
type Consensus struct {
	BlockInterval time.Duration `toml:"block_interval" default:"100ms" min:"1ms" max:"1h" help:"The least time between blocks."`
	IdleInterval  time.Duration `toml:"idle_interval" default:"1s" min:"1ms" max:"24h" help:"The time between blocks when there is nothing to publish."`
	RoundTimeout  time.Duration `toml:"round_timeout" default:"1.5s" min:"1ms" max:"1h" help:"How long the first round has to decide once its block is overdue. Later rounds get longer."`
}

// Mempool is the section [mempool].
type Mempool struct {
	Size       int   `toml:"size" default:"70000" min:"1" help:"The most transactions."`
	MaxBytes   int64 `toml:"max_bytes" default:"64 MiB" unit:"bytes" min:"1" help:"The most that they may add up to."`
	MaxTxBytes int   `toml:"max_tx_bytes" default:"1 MiB" unit:"bytes" min:"1" max:"100 MiB" help:"The largest transaction."`
	CacheSize  int   `toml:"cache_size" default:"200000" min:"0" max:"100000000" help:"How many committed transactions are remembered, to refuse them if they come again."`
	Recheck    bool  `toml:"recheck" default:"true" help:"After each block, have the application check the waiting transactions again."`
	Broadcast  bool  `toml:"broadcast" default:"true" help:"Pass transactions on to the shard's other nodes."`
}

// TxIndex is the section [tx_index].
type TxIndex struct {
	Indexer string `toml:"indexer" default:"kv" oneof:"kv null" help:"\"null\" keeps no index. The node then passes tx, tx_search and block_search to peers that hold the shard, and they fail if none of those keeps one."`
}

// Storage is the section [storage].
type Storage struct {
	KeepHeaders  int64         `toml:"keep_headers" min:"0" help:"How many of each shard's newest headers a header node keeps at least. 0 keeps all. A miner or full node needs them all, and does not start with any other value."`
	ReleaseAfter time.Duration `toml:"release_after" default:"10m" min:"0s" help:"How long a shard that the miner has left stays on disk."`
}

// Metrics is the section [metrics].
type Metrics struct {
	Enabled bool `toml:"enabled" default:"true" help:"Serve /metrics on the RPC address."`
}
