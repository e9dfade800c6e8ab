package relayer

import (
	"context"
	"errors"
	"fmt"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/protocol/messaging/relayer/internal/pb"
	"github.com/shardmint/shardmint/internal/protocol/peers"
	"github.com/shardmint/shardmint/network"
	"github.com/shardmint/shardmint/wire"
)

const (
	// The inboxes share inboxesBytes evenly, so that no source can crowd out another. Each may exceed
	// its share by one message batch.
	inboxesBytes  = 32 << 20
	maxInboxBytes = 8 << 20

	// If a peer has not answered after hedgeAfter, ask another too, up to maxInFlight at once.
	hedgeAfter  = 150 * time.Millisecond
	maxInFlight = 3

	minPause, maxPause = 5 * time.Millisecond, time.Second
	// headerWait is how long to wait for the header that a batch is proven against.
	headerWait = time.Second
	warnAfter  = 10 * time.Second

	// maxLag is how far a ledger may be behind its own shard and still fetch. A node further behind will
	// not propose, and the blocks that it has yet to execute already contain their messages.
	maxLag = 16
)

var errNothingNew = errors.New("the holder has nothing new")

// fetchRequest asks any holder of a source shard for the messages from a position on, proven against
// the source's header at a height.
type fetchRequest struct {
	source   uint32
	at       channel.Position
	height   int64
	maxBytes int64
}

// nextRequest returns what to ask of a source now, or false if nothing. The caller holds the lock.
func (r *Relayer) nextRequest(shard uint32) (fetchRequest, bool) {
	wanted := r.sources[shard].wanted
	if wanted == 0 || r.tip == nil || r.ctx.Err() != nil || r.sources[r.cfg.Params.Shard].seen > r.tip.height+maxLag {
		return fetchRequest{}, false
	}
	in := r.inboxes[shard]
	room := min(inboxesBytes/int64(len(r.inboxes)), maxInboxBytes) - in.Bytes()
	return fetchRequest{shard, in.Position(), wanted, min(room, maxBatchBytes)}, room > 0 && !in.Covers(wanted)
}

// startFetching runs one goroutine for a source while there is something to fetch from it, so a
// quiet source costs nothing and a stalled one holds up no other. The caller holds the lock.
func (r *Relayer) startFetching(shard uint32) {
	if _, due := r.nextRequest(shard); due && !r.sources[shard].fetching {
		r.sources[shard].fetching = true
		r.tasks.Go(func() { r.fetch(shard) })
	}
}

func (r *Relayer) fetch(shard uint32) {
	pause, progressed, warned := minPause, time.Now(), false
	for {
		r.mu.Lock()
		req, due := r.nextRequest(shard)
		r.sources[shard].fetching = due
		height := r.tip.height
		r.mu.Unlock()
		if !due {
			return
		}
		err := r.fetchBatch(req)
		if err == nil {
			pause, progressed, warned = minPause, time.Now(), false
			continue
		}
		if !warned && time.Since(progressed) > warnAfter && r.ctx.Err() == nil {
			warned = true
			r.log.Warn("cannot fetch another shard's messages; they are safe there, and this node keeps trying",
				"height", height, "source", shard, "sequence", req.at.Next(), "err", err)
		}
		select {
		case <-r.ctx.Done():
		case <-time.After(pause):
			pause = min(2*pause, maxPause)
		}
	}
}

// fetchBatch tries this node's own copy of the source, and then its peers.
func (r *Relayer) fetchBatch(req fetchRequest) error {
	body, err := proto.Marshal(&pb.BatchRequest{
		Destination: r.cfg.Params.Shard, From: req.at.Next(), Height: req.height, MaxBytes: req.maxBytes,
	})
	if err != nil {
		return err
	}
	err = peers.ErrNoPeers
	if local := r.local(req.source); local != nil {
		var answer []byte
		if answer, err = local.answer(body); err == nil {
			err = r.accept(r.ctx, req, "", answer)
		}
	}
	if err == nil || r.cfg.Host == nil || req.source == r.cfg.Params.Shard {
		return err
	}
	holders := r.holders(req.source)
	if len(holders) == 0 {
		return err
	}
	hedge := peers.Hedge{After: hedgeAfter, MaxInFlight: maxInFlight}
	_, err = peers.Ask(r.ctx, holders, hedge, func(ctx context.Context, peer network.PeerID) ([]byte, error) {
		answer, err := r.cfg.Host.Request(ctx, peer, r.service(req.source), body)
		if err != nil {
			return nil, err
		}
		return answer, r.accept(ctx, req, peer, answer)
	})
	return err
}

func (r *Relayer) local(shard uint32) *Relayer {
	switch {
	case shard == r.cfg.Params.Shard:
		return r
	case r.cfg.Local != nil:
		return r.cfg.Local(shard)
	}
	return nil
}

// holders returns whom to ask, in order. A peer stays first only if it answers in full each time.
func (r *Relayer) holders(shard uint32) []network.PeerID {
	ranking := &r.sources[shard].ranking
	defer ranking.Prefer("")
	return ranking.Order(r.cfg.Host.Holders(shard))
}

// accept verifies an answer and adds it to the inbox. from is empty if this node answered itself.
func (r *Relayer) accept(ctx context.Context, req fetchRequest, from network.PeerID, answer []byte) error {
	src := &r.sources[req.source]
	reason := func(err error) string { return fmt.Sprintf("messages of shard %d: %v", req.source, err) }
	batch, err := decodeAnswer(answer, req.maxBytes+r.cfg.Params.MinShareBytes())
	if err != nil {
		if from != "" {
			src.ranking.Shun(from)
			r.cfg.Host.Penalize(from, reason(err))
		}
		return err
	}
	header, err := r.awaitHeader(ctx, req.source, batch.Height())
	if err != nil {
		return err
	}
	proven, err := req.at.Check(batch, header)
	if err != nil {
		if from != "" {
			src.ranking.Contradicted(r.cfg.Host, from, req.source, reason(err))
		}
		return err
	}

	r.mu.Lock()
	in := r.inboxes[req.source]
	overtaken, before := in.Position().Next() != req.at.Next(), in.Position().Next()
	in.Add(proven)
	grew, covered := in.Position().Next() > before, in.Covers(req.height)
	if grew {
		src.arrivals = append(src.arrivals, arrival{in.Position().Next(), header.Time})
	}
	// Prefer only a peer that answers in full, or one could slow the channel with valid but tiny answers.
	if covered || grew && int64(len(answer)) >= req.maxBytes/2 {
		src.ranking.Prefer(from)
	}
	r.mu.Unlock()

	if grew {
		r.cfg.Wake()
	} else if !covered && !overtaken {
		return errNothingNew
	}
	return nil
}

func decodeAnswer(data []byte, maxBytes int64) (channel.MessageBatch, error) {
	var answer pb.BatchAnswer
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, &answer); err != nil {
		return channel.MessageBatch{}, err
	}
	if size := int64(len(answer.GetBatch())); size > maxBytes {
		return channel.MessageBatch{}, fmt.Errorf("the batch has %d bytes, where at most %d were asked for", size, maxBytes)
	}
	return channel.DecodeMessageBatch(answer.GetBatch())
}

// awaitHeader waits briefly for a header, since the peer that answered may be ahead of this node.
func (r *Relayer) awaitHeader(ctx context.Context, shard uint32, height int64) (*wire.BlockHeader, error) {
	ctx, cancel := context.WithTimeout(ctx, headerWait)
	defer cancel()
	for {
		changed := r.cfg.Headers.Changed(shard)
		if h := r.header(shard, height); h != nil {
			return h, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, fmt.Errorf("the holder names height %d, whose header is not here", height)
		}
	}
}
