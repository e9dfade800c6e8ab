package discovery

import (
	"bytes"
	"context"
	"encoding/binary"
	"maps"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
	"github.com/ipfs/go-cid"
	dht "github.com/libp2p/go-libp2p-kad-dht"
	pb "github.com/libp2p/go-libp2p-kad-dht/pb"
	"github.com/libp2p/go-libp2p-kad-dht/records"
	"github.com/libp2p/go-libp2p/core/host"
	p2p "github.com/libp2p/go-libp2p/core/network"
	"github.com/libp2p/go-libp2p/core/peer"
	"github.com/libp2p/go-libp2p/core/peerstore"
	ma "github.com/multiformats/go-multiaddr"
	"github.com/multiformats/go-multihash"
	"golang.org/x/time/rate"
)

const (
	protocolPrefix = "/shardmint"
	dhtProtocol    = protocolPrefix + "/kad/1.0.0"

	// recordLifetime is short, because seats change hands.
	recordLifetime = 3 * announceEvery
	maxRecords     = 1 << 16
	// maxShards bounds the records of one peer.
	maxShards        = 256
	queriesPerSecond = 100
)

func newDHT(cfg Config) (*dht.IpfsDHT, error) {
	store := publicStore{cfg.Host.Peerstore(), cfg}
	return dht.New(publicHost{cfg.Host, store},
		dht.ProtocolPrefix(protocolPrefix),
		dht.Mode(dht.ModeServer),
		dht.BootstrapPeers(),
		dht.DisableValues(),
		dht.AddressFilter(cfg.Scope.Filter),
		dht.RoutingTableFilter(func(_ any, p peer.ID) bool { return len(store.Addrs(p)) > 0 }),
		dht.OnRequestHook(newQuota(cfg.IsPrivate).check),
		dht.ProviderManagerOpts(
			records.ProvideValidity(recordLifetime),
			records.ProviderAddrTTL(recordLifetime),
			records.CleanupInterval(announceEvery)),
	)
}

// shardKey is the key under which a shard's holders are recorded. It need not
// name the chain, since no node of another chain can connect.
func shardKey(shard uint32) cid.Cid {
	key := []byte{multihash.IDENTITY, 4}
	return cid.NewCidV1(cid.Raw, binary.BigEndian.AppendUint32(key, shard))
}

func shardOfKey(key []byte) (uint32, bool) {
	if len(key) < 4 {
		return 0, false
	}
	shard := binary.BigEndian.Uint32(key[len(key)-4:])
	return shard, shard < maxShards && bytes.Equal(key, shardKey(shard).Hash())
}

// publicHost is the host as the DHT sees it. The DHT gives the addresses of any
// peer to whoever asks, so it is shown only those that may be passed on.
type publicHost struct {
	host.Host
	store publicStore
}

func (h publicHost) Peerstore() peerstore.Peerstore { return h.store }

type publicStore struct {
	peerstore.Peerstore
	cfg Config
}

func (s publicStore) PeerInfo(p peer.ID) peer.AddrInfo {
	return peer.AddrInfo{ID: p, Addrs: s.Addrs(p)}
}

func (s publicStore) Addrs(p peer.ID) []ma.Multiaddr {
	// Having a peer's address in the configuration does not mean that the peer agreed to be advertised.
	if s.cfg.IsPrivate(p) || s.cfg.IsNamed(p) && !speaksDHT(s.Peerstore, p) {
		return nil
	}
	return s.cfg.Scope.Filter(s.Peerstore.PeerInfo(p).Addrs)
}

func speaksDHT(store peerstore.Peerstore, p peer.ID) bool {
	supported, _ := store.FirstSupportedProtocol(p, dhtProtocol)
	return supported != ""
}

// quota bounds the work and storage that peers can demand of the DHT, which has no limits of its own.
type quota struct {
	isPrivate func(peer.ID) bool

	mu      sync.Mutex
	paces   *simplelru.LRU[peer.ID, *rate.Limiter]
	records map[record]time.Time // when each expires
	swept   time.Time
}

type record struct {
	holder peer.ID
	shard  uint32
}

func newQuota(isPrivate func(peer.ID) bool) *quota {
	paces, _ := simplelru.NewLRU[peer.ID, *rate.Limiter](4096, nil) // fails only for a size below 1
	return &quota{isPrivate: isPrivate, paces: paces, records: make(map[record]time.Time)}
}

// check runs before each request. The DHT refuses one whose key is empty.
func (q *quota) check(ctx context.Context, stream p2p.Stream, req *pb.Message) {
	from := stream.Conn().RemotePeer()
	if q.pace(from).Wait(ctx) != nil || req.GetType() == pb.Message_ADD_PROVIDER && !q.admit(from, req.GetKey(), time.Now()) {
		req.Key = nil
	}
}

func (q *quota) pace(p peer.ID) *rate.Limiter {
	q.mu.Lock()
	defer q.mu.Unlock()
	limiter, ok := q.paces.Get(p)
	if !ok {
		limiter = rate.NewLimiter(queriesPerSecond, queriesPerSecond)
		q.paces.Add(p, limiter)
	}
	return limiter
}

func (q *quota) admit(holder peer.ID, key []byte, now time.Time) bool {
	shard, ok := shardOfKey(key)
	if !ok || q.isPrivate(holder) {
		return false
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	if now.Sub(q.swept) > time.Minute {
		q.swept = now
		maps.DeleteFunc(q.records, func(_ record, expires time.Time) bool { return expires.Before(now) })
	}
	r := record{holder, shard}
	if _, renewal := q.records[r]; !renewal && len(q.records) >= maxRecords {
		return false
	}
	q.records[r] = now.Add(recordLifetime)
	return true
}
