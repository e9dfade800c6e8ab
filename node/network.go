package node

import (
	"context"
	"fmt"
	"path/filepath"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/config"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/shard"
)

func (n *Node) startNetwork() error {
	key, err := n.home.NodeKey()
	if err != nil {
		return err
	}
	p := n.settings.P2P
	cfg := network.Config{
		Key: key, Genesis: n.chain.Genesis, Moniker: n.settings.Moniker, Logger: n.log, Env: n.cfg.Env,
		Listen: p.Listen, Peers: p.Peers, PrivatePeers: p.PrivatePeers,
		Seeds: p.Seeds, Discovery: p.Discovery, SeedOnly: n.settings.Role == config.RoleSeed,
		Advertise: p.Advertise, AddressBook: filepath.Join(n.home.DataDir(), "peers.json"), Scope: p.Scope,
		MaxInbound: p.MaxInbound, MaxOutbound: p.MaxOutbound, MaxPerIP: p.MaxPerIP, BanDuration: p.BanDuration,
	}
	if p.FilterPeers {
		cfg.Filter = n.filterPeer
	}
	if n.host, err = network.New(cfg); err == nil {
		n.onClose(n.host.Close)
	}
	return err
}

// filterPeer asks the first of the node's applications that answers, so that one halted shard does not cut
// off the others. A node that holds no shard accepts every peer: it has no application to ask, and needs
// peers to join a shard.
func (n *Node) filterPeer(ctx context.Context, addr, id string) error {
	select {
	case <-n.started:
	case <-ctx.Done():
		return ctx.Err()
	}
	var unanswered error
	for _, index := range n.Held() {
		s, held := n.shards.Load().Get(index)
		if !held {
			continue
		}
		refusal, err := askAboutPeer(ctx, s, addr, id)
		if err == nil {
			return refusal
		}
		unanswered = fmt.Errorf("the application cannot be asked about the peer: %w", err)
	}
	return unanswered
}

func askAboutPeer(ctx context.Context, s *shard.Shard, addr, id string) (refusal, err error) {
	for _, path := range []string{"/p2p/filter/addr/" + addr, "/p2p/filter/id/" + id} {
		answer, err := s.QueryAsItIs(ctx, &abci.RequestQuery{Path: path})
		if err != nil {
			return nil, err
		}
		if !answer.IsOK() {
			return fmt.Errorf("the application answers %s with code %d", path, answer.Code), nil
		}
	}
	return nil, nil
}
