package headersync

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

// If a peer has not answered after this long, a second one is asked too, and the first answer wins.
const (
	hedgeAfter     = 300 * time.Millisecond
	hedgePerHeader = 3 * time.Millisecond
)

// span is a peer's answer, of the right shape and heights but not yet verified.
type span struct {
	peer    network.PeerID
	headers []*wire.CertifiedHeader
	// full is whether the peer sent all that it claimed to have, or all that fits.
	full bool
}

// fetch gets a span from any peer that has it. The span is empty if no peer sent one.
//
// It cannot use peers.Ask, which fixes the order of peers at the start. Many spans are in flight, so the
// next peer is chosen only when it is needed, by its load then, and may have to be waited for.
func (s *Syncer) fetch(ctx context.Context, w spanRequest) span {
	var requests sync.WaitGroup
	defer requests.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	answers := make(chan span)
	var tried, waiting []network.PeerID
	for {
		id, free, busy := s.peers.take(w, tried)
		if id != "" {
			tried, waiting = append(tried, id), append(waiting, id)
			requests.Go(func() {
				answer := s.request(ctx, id, w)
				free()
				select {
				case answers <- answer:
				case <-ctx.Done():
				}
			})
		} else if busy == nil && len(waiting) == 0 {
			return span{}
		}
		select {
		case <-ctx.Done():
			return span{}
		case <-busy:
		case <-time.After(hedgeAfter + time.Duration(w.count)*hedgePerHeader):
		case answer := <-answers:
			at := slices.Index(waiting, answer.peer)
			if len(answer.headers) > 0 {
				for _, overtaken := range waiting[:at] {
					s.peers.failed(overtaken)
				}
				return answer
			}
			waiting = slices.Delete(waiting, at, at+1)
		}
	}
}

// request asks one peer, and records a failure against it.
func (s *Syncer) request(ctx context.Context, id network.PeerID, w spanRequest) span {
	var claimed claim
	s.peers.with(id, func(p *peer) { claimed = p.claim(w.shard) })
	data, err := w.encode()
	if err == nil {
		data, err = s.Host.Request(ctx, id, spanService(), data)
	}
	if err != nil {
		if !errors.Is(err, context.Canceled) {
			s.Logger.Debug("a peer did not send headers", "shard", w.shard, "height", w.from, "peer", id, "err", err)
			s.peers.failed(id)
		}
		return span{peer: id}
	}
	headers, err := decodeSpan(data, w)
	if err != nil {
		s.blame(id, w.shard, err)
		return span{peer: id}
	}
	last := headers[len(headers)-1].Height
	return span{id, headers, last >= min(w.last(), claimed.height) || len(data) >= spanBytes}
}

// falseCertificate is the only fault in a header that an honest peer can pass on: it serves the
// certificate that the header's child commits to, which it has not verified itself.
type falseCertificate struct{ error }

func (f falseCertificate) Unwrap() error { return f.error }

// checkCertified is h.Verify, with an error that blame can tell apart.
func checkCertified(h *wire.CertifiedHeader, chainID string, committee *wire.Committee) error {
	if err := h.Verify(chainID, committee); err != nil {
		return falseCertificate{err}
	}
	return nil
}

// blame handles a peer that has sent bad headers. A false certificate earns no ban, or one hostile
// committee could make a syncing node ban all its peers.
func (s *Syncer) blame(id network.PeerID, shard uint32, fault error) {
	s.Logger.Warn("a peer sent bad headers; asking another", "shard", shard, "peer", id, "err", fault)
	if _, maybeHonest := errors.AsType[falseCertificate](fault); maybeHonest {
		s.peers.exclude(id, shard)
		return
	}
	s.peers.failed(id)
	s.Host.Penalize(id, "bad headers: "+fault.Error())
}
