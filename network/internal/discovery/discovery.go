// Package discovery finds a chain's nodes, and the holders of each shard,
// through a DHT that starts from seeds and from the peers of the last run.
package discovery

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	dht "github.com/libp2p/go-libp2p-kad-dht"
	"github.com/libp2p/go-libp2p/core/host"
	p2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	"golang.org/x/time/rate"

	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/netaddr/scope"
)

const (
	// enoughPeers is the number below which seeds and the address book are dialled.
	enoughPeers = 8
	// How many holders to keep of a shard that the node holds, and of one that
	// it only asks about.
	heldShardPeers   = 8
	wantedShardPeers = 3
	wantLifetime     = 10 * time.Minute

	jobTimeout = 30 * time.Second
)

// Config is what discovery needs of its node.
type Config struct {
	Host        host.Host
	Genesis     [32]byte
	Seeds       []peer.ID
	Scope       scope.Scope
	Disk        vfs.FS
	BookPath    string
	MaxOutbound int
	Log         *slog.Logger
	// Connect dials a peer at the addresses known for it.
	Connect func(ctx context.Context, p peer.ID) error
	// Holders returns the connected holders of a shard.
	Holders func(shard uint32) []peer.ID
	// IsPrivate peers are never passed on. IsNamed peers are in the node's
	// configuration, and are never disconnected to make room.
	IsPrivate, IsNamed func(peer.ID) bool
}

// Discovery keeps a node connected.
type Discovery struct {
	cfg  Config
	dht  *dht.IpfsDHT
	book *book
	jobs chan struct{} // bounds the lookups under way
	busy sync.WaitGroup
	// noPeersWarning rate-limits the warning that the node has no peers.
	noPeersWarning rate.Sometimes
	advisor        advisor

	mu            sync.Mutex
	shards        map[uint32]*interest
	explore, save job
	peers         int
}

// interest is what the node needs of one shard.
type interest struct {
	held             bool
	wantedUntil      time.Time
	holders          int
	search, announce job
}

func (i *interest) target() int {
	if i.held {
		return heldShardPeers
	}
	return wantedShardPeers
}

// New starts answering the DHT's queries. Run starts the node's own.
func New(cfg Config) (*Discovery, error) {
	book, err := openBook(cfg.Disk, cfg.BookPath, cfg.Genesis, cfg.Log)
	if err != nil {
		return nil, err
	}
	book.forget(cfg.IsPrivate)
	table, err := newDHT(cfg)
	if err != nil {
		return nil, fmt.Errorf("starting the DHT: %w", err)
	}
	return &Discovery{
		cfg: cfg, dht: table, book: book, noPeersWarning: rate.Sometimes{Interval: time.Minute},
		advisor: advisor{warned: make(map[warning]bool)},
		jobs:    make(chan struct{}, maxLookups), shards: make(map[uint32]*interest),
	}, nil
}

// Close saves the address book and stops the DHT. Run must have returned.
func (d *Discovery) Close() error { return errors.Join(d.saveBook(), d.dht.Close()) }

// Hold says whether the node holds a shard. While it does, others can find it
// there, and it stays connected to other holders.
func (d *Discovery) Hold(shard uint32, held bool) {
	d.update(shard, func(i *interest) {
		i.held = held
		i.announce.hurry()
		i.search.hurry()
	})
}

// Want keeps the node connected to a few holders of a shard for a while.
func (d *Discovery) Want(shard uint32) {
	d.update(shard, func(i *interest) { i.wantedUntil = time.Now().Add(wantLifetime) })
}

func (d *Discovery) update(shard uint32, change func(*interest)) {
	if shard >= maxShards {
		return
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.shards[shard] == nil {
		d.shards[shard] = new(interest)
	}
	change(d.shards[shard])
}

// exploreOnce looks up a random key, which connects the node to whoever is
// near it.
func (d *Discovery) exploreOnce(ctx context.Context, short bool) {
	if short {
		known := d.book.sample(2 * enoughPeers)
		for _, seed := range d.cfg.Seeds {
			known = append(known, peer.AddrInfo{ID: seed})
		}
		failures := d.connectAll(ctx, known)
		// The seeds come last, and their errors say the most.
		var err error
		for _, p := range known {
			err = cmp.Or(failures[p.ID], err)
		}
		if err != nil && len(d.cfg.Host.Network().Peers()) == 0 && ctx.Err() == nil {
			d.noPeersWarning.Do(func() { d.cfg.Log.Warn("cannot reach any seed or remembered peer; still trying", "err", err) })
		}
		d.advise(ctx, failures)
	}
	_, _ = d.dht.GetClosestPeers(ctx, rand.Text()) // a failure is retried like a success
}

// searchOnce dials recorded holders of a shard until the node has enough. A
// record is only a hint: a peer counts once it has joined the shard's topic.
func (d *Discovery) searchOnce(ctx context.Context, shard uint32, missing int) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	var dials sync.WaitGroup
	defer dials.Wait()
	for p := range d.dht.FindProvidersAsync(ctx, shardKey(shard), 8*heldShardPeers) {
		if p.ID == d.cfg.Host.ID() || d.cfg.Host.Network().Connectedness(p.ID) == p2p.Connected {
			continue
		}
		dials.Go(func() { _ = d.connectAll(ctx, []peer.AddrInfo{p}) }) // stale records are expected
		// One spare, since some will be stale.
		if missing--; missing < 0 {
			return
		}
	}
}

// connectAll dials peers side by side, and returns the errors of those that it did not reach.
func (d *Discovery) connectAll(ctx context.Context, peers []peer.AddrInfo) map[peer.ID]error {
	errs := make([]error, len(peers))
	var dials sync.WaitGroup
	for i, p := range peers {
		if p.ID == d.cfg.Host.ID() {
			continue
		}
		dials.Go(func() {
			d.cfg.Host.Peerstore().AddAddrs(p.ID, d.cfg.Scope.Filter(p.Addrs), peerstore.TempAddrTTL)
			errs[i] = d.cfg.Connect(ctx, p.ID)
		})
	}
	dials.Wait()
	failures := make(map[peer.ID]error)
	for i, err := range errs {
		if err != nil {
			failures[peers[i].ID] = err
		}
	}
	return failures
}

// saveBook writes down the routing table, whose peers have all answered a query.
func (d *Discovery) saveBook() error {
	var entries []bookEntry
	now := time.Now().UTC().Truncate(time.Second)
	for _, p := range d.dht.RoutingTable().ListPeers() {
		entries = append(entries, bookEntry{ID: p, Addrs: d.dht.Host().Peerstore().Addrs(p), LastSeen: now})
	}
	d.book.add(entries)
	if err := d.book.save(); err != nil {
		return fmt.Errorf("cannot save the address book: %w", err)
	}
	return nil
}
