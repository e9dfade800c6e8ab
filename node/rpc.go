package node

import (
	"context"
	"net/http"

	"github.com/cometbft/cometbft/crypto/ed25519"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/crossshard"
	"github.com/shardmint/shardmint/internal/base/version"
	"github.com/shardmint/shardmint/ledger"
	"github.com/shardmint/shardmint/node/internal/metrics"
	"github.com/shardmint/shardmint/rpc"
	"github.com/shardmint/shardmint/rpc/explorer"
)

func (n *Node) startRPC() error {
	genesisJSON, err := n.genesis.JSON()
	if err != nil {
		return err
	}
	shards := n.shards.Load()
	ctx, cancel := context.WithCancel(context.Background())
	defer n.onClose(func() error { cancel(); return nil }) // It runs before the server waits for its calls.
	backend := rpc.Node{
		Chain: n.chain, GenesisJSON: genesisJSON, GenesisDoc: n.genesisDoc,
		Moniker: n.settings.Moniker, Role: string(n.settings.Role), Version: version.String(),
		NoIndex: n.settings.TxIndex.Indexer == "null", Host: n.host, Headers: n.rpcHeaders(ctx),
		Shard:          func(index uint32) (rpc.Shard, bool) { return shards.Get(index) },
		SubmitEvidence: shards.SubmitEvidence, ParamsHash: ledger.ParamsHash, Logger: n.log, Env: n.cfg.Env,
	}
	if n.cfg.Signer != nil {
		backend.Miner = new(n.cfg.Signer.PublicKey())
	}
	r := n.settings.RPC
	server := rpc.Config{
		Listen: r.Listen, TLSCertFile: n.home.Path(r.TLSCertFile), TLSKeyFile: n.home.Path(r.TLSKeyFile),
		CORSOrigins: r.CORSOrigins, Unsafe: r.Unsafe, Pprof: r.Pprof, VerifiedOnly: r.VerifiedOnly,
		MaxConnections: r.MaxConnections, MaxBodyBytes: r.MaxBodyBytes, MaxBatch: r.MaxBatch,
		MaxBufferedBytes: r.MaxBufferedBytes, MaxWaitingCommits: r.MaxWaitingCommits,
		MaxSubscriptionClients: r.MaxSubscriptionClients, MaxSubscriptionsPerClient: r.MaxSubscriptionsPerClient,
		MaxSubscriberLag: r.MaxSubscriberLag,
		ReadTimeout:      r.ReadTimeout, WriteTimeout: r.WriteTimeout, IdleTimeout: r.IdleTimeout,
		CallTimeout: r.CallTimeout, CommitTimeout: r.CommitTimeout,
		Extra: map[string]http.Handler{"/plan": http.HandlerFunc(n.servePlan), explorer.Path: explorer.New(n.stallAfter())},
	}
	if n.settings.Metrics.Enabled {
		m := metrics.New(metrics.Node{
			Version: backend.Version, Role: backend.Role, Chain: n.chain, Host: n.host, Main: n.main, Shards: shards, Logger: n.log,
		})
		server.Extra["/metrics"], server.Observe = m, m.ObserveCall
	}
	if n.server, err = rpc.Start(server, backend); err == nil {
		n.onClose(n.server.Close)
	}
	return err
}

// genesisDoc is the genesis as one shard's application was given it.
func (n *Node) genesisDoc(index uint32) *cmttypes.GenesisDoc {
	g := n.genesis
	doc := &cmttypes.GenesisDoc{
		GenesisTime: n.chain.Time, ChainID: crossshard.ChainID(g.ChainID, index, g.Shards), InitialHeight: g.InitialHeight,
		ConsensusParams: new(cmttypes.ConsensusParamsFromProto(g.Params())), AppHash: g.AppHash, AppState: g.AppStateBytes(),
	}
	for _, m := range g.Miners {
		key := ed25519.PubKey(m.PubKey[:])
		doc.Validators = append(doc.Validators, cmttypes.GenesisValidator{Address: key.Address(), PubKey: key, Power: m.Power, Name: m.Name})
	}
	return doc
}
