package headersync

import (
	"context"
	"fmt"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/internal/base/list"
	"github.com/shardmint/shardmint/mainthread/internal/headersync/pb"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// ask exchanges tips with peers, in the background.
func (s *Syncer) ask(ctx context.Context, tasks *sync.WaitGroup, ids []network.PeerID) {
	for _, id := range ids {
		s.peers.with(id, func(p *peer) {
			if p.asking || time.Since(p.asked) < askGap {
				return
			}
			p.asking, p.asked = true, time.Now()
			tasks.Go(func() {
				if err := s.exchange(ctx, id); err != nil && ctx.Err() == nil {
					s.Logger.Debug("a peer did not tell its tips", "peer", id, "err", err)
				}
				s.peers.with(id, func(p *peer) { p.asking = false })
			})
		})
	}
}

func (s *Syncer) exchange(ctx context.Context, id network.PeerID) error {
	own, err := s.ownTips()
	if err != nil {
		return err
	}
	answer, err := s.Host.Request(ctx, id, tipsService(), own)
	if err != nil {
		return err
	}
	return s.learn(id, answer)
}

func (s *Syncer) answerTips(_ context.Context, from network.PeerID, request []byte) ([]byte, error) {
	if err := s.learn(from, request); err != nil {
		return nil, err
	}
	return s.ownTips()
}

func (s *Syncer) ownTips() ([]byte, error) {
	claims := make([]claim, s.Store.Shards())
	for shard := range s.Store.Shards() {
		// Pruning moves the earliest height up, so it is read before the tip.
		earliest := s.Store.Earliest(shard)
		if tip := s.Store.Tip(shard); tip.Certificate != nil && s.Store.Fork(shard) == nil {
			claims[shard] = claim{earliest, tip.Height, tip.Hash}
		}
	}
	return encodeTips(claims)
}

// learn records a peer's tips, and acts on each that is above ours or differs from ours.
func (s *Syncer) learn(id network.PeerID, tips []byte) error {
	claims, err := decodeTips(tips, len(s.followers))
	if err != nil {
		s.Host.Penalize(id, err.Error())
		return err
	}
	var before []claim
	s.peers.with(id, func(p *peer) { before, p.claims = p.claims, claims })
	for shard := range s.Store.Shards() {
		switch c, tip := claims[shard], s.Store.Tip(shard); {
		case c.height > tip.Height:
			s.followers[shard].wakeUp()
		case c.height == 0 || c.hash == tip.Hash:
		case before != nil && before[shard] == c && tip.Height-c.height > smallGap:
			// A peer that stays far behind is not worth a read of the disk each time.
		default:
			if h, err := s.Store.Header(shard, c.height); err == nil && h.Certificate.Block != c.hash {
				s.suspect(id, shard, c.height)
			}
		}
	}
	return nil
}

// readSpanRequest decodes a peer's request, and refuses one about a shard that has forked.
func (s *Syncer) readSpanRequest(from network.PeerID, request []byte) (spanRequest, error) {
	w, err := decodeSpanRequest(request, s.Store.Shards())
	if err != nil {
		s.Host.Penalize(from, err.Error())
	} else if s.Store.Fork(w.shard) != nil {
		err = fmt.Errorf("shard %d has forked", w.shard)
	}
	return w, err
}

// lacking replaces the store's error, which could reveal a local path to the peer.
func lacking(w spanRequest) error {
	return fmt.Errorf("this node does not have height %d of shard %d", w.from, w.shard)
}

func (s *Syncer) answerTerm(_ context.Context, from network.PeerID, request []byte) ([]byte, error) {
	w, err := s.readSpanRequest(from, request)
	if err != nil {
		return nil, err
	}
	first, last, err := s.Store.Term(w.shard, w.from)
	if err != nil {
		return nil, lacking(w)
	}
	committee, err := s.Store.Committee(w.shard, w.from)
	if err != nil {
		return nil, lacking(w)
	}
	return proto.Marshal(&pb.Term{First: first, Last: last, Committee: committee.Encode()})
}

func (s *Syncer) answerSpan(_ context.Context, from network.PeerID, request []byte) ([]byte, error) {
	w, err := s.readSpanRequest(from, request)
	if err != nil {
		return nil, err
	}
	var span pb.Span
	var last int64
	err = s.Store.Walk(w.shard, w.from, func(h *wire.CertifiedHeader) bool {
		span.Headers, last = list.Append(span.Headers, wire.Encode(h)), h.Height
		return last < w.last() && len(span.Headers) < spanBytes
	})
	if err != nil {
		return nil, lacking(w)
	}
	s.Served(w.shard, w.from, last)
	return proto.Marshal(&span)
}
