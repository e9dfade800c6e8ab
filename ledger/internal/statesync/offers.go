package statesync

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/network"
)

const (
	maxAsked      = 16
	offersTimeout = 3 * time.Second
)

// offer is a snapshot and the peers that say they have it.
type offer struct {
	*pb.Snapshot
	peers []network.PeerID
}

func (o *offer) height() int64 { return int64(o.GetHeight()) }

// refusals is what the application has rejected. None of it is offered again.
type refusals struct {
	formats   map[uint32]bool
	snapshots map[crypto.Hash]bool
	senders   map[network.PeerID]bool
}

func newRefusals() refusals {
	return refusals{map[uint32]bool{}, map[crypto.Hash]bool{}, map[network.PeerID]bool{}}
}

func (r refusals) has(s *pb.Snapshot) bool {
	return r.formats[s.GetFormat()] || r.snapshots[identity(s)]
}

// identity covers every field that the application is shown.
func identity(s *pb.Snapshot) crypto.Hash {
	return crypto.Sum(fmt.Appendf(nil, "%d %d %d %x %s", s.GetHeight(), s.GetFormat(), s.GetChunks(), s.GetHash(), s.GetMetadata()))
}

// discovery is what the shard's holders answered.
type discovery struct {
	offers   []*offer
	answered int
	// archives say that they have the shard's first block.
	archives []network.PeerID
}

func (j *Joiner) discover(ctx context.Context) discovery {
	ctx, cancel := context.WithTimeout(ctx, offersTimeout)
	defer cancel()
	var found discovery
	var mu sync.Mutex
	var asking sync.WaitGroup
	holders := j.Host.Holders(j.Channels.Shard)
	slices.SortStableFunc(holders, j.comparePeers)
	for _, peer := range holders[:min(len(holders), maxAsked)] {
		asking.Go(func() {
			snapshots, earliest, err := j.askOffers(ctx, peer)
			if err != nil {
				return
			}
			mu.Lock()
			defer mu.Unlock()
			found.answered++
			if earliest <= j.InitialHeight {
				found.archives = append(found.archives, peer)
			}
			for _, snapshot := range snapshots {
				found.add(snapshot, peer)
			}
		})
	}
	asking.Wait()
	return found
}

func (s *discovery) add(snapshot *pb.Snapshot, peer network.PeerID) {
	if snapshot.GetChunks() == 0 || snapshot.GetChunks() > maxChunks || snapshot.GetHeight() == 0 || snapshot.GetHeight() >= math.MaxInt64 {
		return
	}
	at := slices.IndexFunc(s.offers, func(o *offer) bool { return proto.Equal(o.Snapshot, snapshot) })
	if at < 0 {
		s.offers = append(s.offers, &offer{snapshot, []network.PeerID{peer}})
	} else if !slices.Contains(s.offers[at].peers, peer) {
		s.offers[at].peers = append(s.offers[at].peers, peer)
	}
}

func (j *Joiner) askOffers(ctx context.Context, peer network.PeerID) (snapshots []*pb.Snapshot, earliest int64, err error) {
	data, err := j.ask(ctx, peer, &pb.SnapshotRequest{Part: pb.SnapshotRequest_OFFERS})
	if err != nil {
		return nil, 0, err
	}
	return decodeOffers(data)
}

func decodeOffers(data []byte) (snapshots []*pb.Snapshot, earliest int64, err error) {
	var offers pb.Offers
	if err := proto.Unmarshal(data, &offers); err != nil {
		return nil, 0, err
	}
	snapshots, err = list.Decode(offers.GetSnapshots(), maxOffers, func(item []byte) (*pb.Snapshot, error) {
		var snapshot pb.Snapshot
		return &snapshot, proto.Unmarshal(item, &snapshot)
	})
	return snapshots, offers.GetEarliest(), err
}

func (j *Joiner) ask(ctx context.Context, peer network.PeerID, request *pb.SnapshotRequest) ([]byte, error) {
	data, err := proto.Marshal(request)
	if err != nil {
		return nil, err
	}
	return j.Host.Request(ctx, peer, service(j.Channels.Shard), data)
}

// comparePeers puts culprits last, and before that those that have failed most in this run.
func (j *Joiner) comparePeers(a, b network.PeerID) int {
	return cmp.Or(cmp.Compare(max(j.blame[a], suspect), max(j.blame[b], suspect)), cmp.Compare(j.failures[a], j.failures[b]))
}

// choose returns the offer to try next, with its best peer first, or nil. It prefers the one that is
// half fetched; then the one with the most peers that are not culprits, since anyone can invent one;
// then the one with the best peer; then the newest. A liar cannot stay first, since maxFailures excludes it.
// Only a snapshot below the tip has a header to be checked against.
//
// Package peers does not fit here. Only the peers that offer a snapshot have it, every one of them is
// worth trying, and one that serves a corrupt part is dropped, not just asked last.
func (j *Joiner) choose(offers []*offer, begun *pb.Snapshot, tip int64) *offer {
	var usable []*offer
	for _, o := range offers {
		peers := slices.DeleteFunc(slices.Clone(o.peers), func(p network.PeerID) bool { return j.failures[p] >= maxFailures })
		if len(peers) == 0 || o.height() >= tip || j.refused.has(o.Snapshot) {
			continue
		}
		slices.SortStableFunc(peers, func(a, b network.PeerID) int {
			return cmp.Or(j.comparePeers(a, b), cmp.Compare(j.blame[a], j.blame[b]))
		})
		// Culprits send nothing while there is anyone else.
		if !j.blame.culprit(peers[0]) {
			peers = slices.DeleteFunc(peers, j.blame.culprit)
		}
		usable = append(usable, &offer{o.Snapshot, peers})
	}
	if len(usable) == 0 {
		return nil
	}
	fresh := func(o *offer) int {
		if proto.Equal(o.Snapshot, begun) {
			return 0
		}
		return 1
	}
	backers := func(o *offer) int {
		if j.blame.culprit(o.peers[0]) {
			return 0
		}
		return len(o.peers)
	}
	return slices.MinFunc(usable, func(a, b *offer) int {
		return cmp.Or(cmp.Compare(fresh(a), fresh(b)), cmp.Compare(backers(b), backers(a)),
			j.comparePeers(a.peers[0], b.peers[0]), cmp.Compare(b.height(), a.height()))
	})
}
