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
	// The inboxes share inboxesBytes evenly, so that no source can crowd out another. Each may run
	// over by one parcel.
	inboxesBytes  = 32 << 20
	maxInboxBytes = 8 << 20

	// If a peer has not answered after hedgeAfter, ask another too, up to maxInFlight at once.
	hedgeAfter  = 150 * time.Millisecond
	maxInFlight = 3

	minPause, maxPause = 5 * time.Millisecond, time.Second
	// headerWait is how long a parcel waits for the header that it names.
	headerWait = time.Second
	warnAfter  = 10 * time.Second

	// maxLag is how far a ledger may be behind its own shard and still fetch. Further behind it
	// will not lead, and the blocks that it has yet to execute bring their messages with them.
	maxLag = 16
)

var errNothingNew = errors.New("the holder has nothing new")

// errand is one request, for whichever holder answers it.
type errand struct {
	source   uint32
	at       channel.Position
	height   int64
	maxBytes int64
}

// errandTo returns what to ask of a source now, or false if nothing. The caller holds the lock.
func (o *Office) errandTo(shard uint32) (errand, bool) {
	wanted := o.sources[shard].wanted
	if wanted == 0 || o.tip == nil || o.ctx.Err() != nil || o.sources[o.cfg.Params.Shard].seen > o.tip.height+maxLag {
		return errand{}, false
	}
	in := o.inboxes[shard]
	room := min(inboxesBytes/int64(len(o.inboxes)), maxInboxBytes) - in.Bytes()
	return errand{shard, in.Position(), wanted, min(room, parcelBytes)}, room > 0 && !in.Covers(wanted)
}

// startFetching runs one goroutine for a source while there is something to fetch from it, so a
// quiet source costs nothing and a stalled one holds up no other. The caller holds the lock.
func (o *Office) startFetching(shard uint32) {
	if _, due := o.errandTo(shard); due && !o.sources[shard].fetching {
		o.sources[shard].fetching = true
		o.tasks.Go(func() { o.fetch(shard) })
	}
}

func (o *Office) fetch(shard uint32) {
	pause, progressed, warned := minPause, time.Now(), false
	for {
		o.mu.Lock()
		e, due := o.errandTo(shard)
		o.sources[shard].fetching = due
		height := o.tip.height
		o.mu.Unlock()
		if !due {
			return
		}
		err := o.run(e)
		if err == nil {
			pause, progressed, warned = minPause, time.Now(), false
			continue
		}
		if !warned && time.Since(progressed) > warnAfter && o.ctx.Err() == nil {
			warned = true
			o.log.Warn("cannot fetch another shard's messages; they are safe there, and this node keeps trying",
				"height", height, "source", shard, "sequence", e.at.Next(), "err", err)
		}
		select {
		case <-o.ctx.Done():
		case <-time.After(pause):
			pause = min(2*pause, maxPause)
		}
	}
}

// run tries this node's own copy of the source, and then its peers.
func (o *Office) run(e errand) error {
	request, err := proto.Marshal(&pb.ParcelRequest{
		Destination: o.cfg.Params.Shard, From: e.at.Next(), Height: e.height, MaxBytes: e.maxBytes,
	})
	if err != nil {
		return err
	}
	err = peers.ErrNoPeers
	if local := o.local(e.source); local != nil {
		var answer []byte
		if answer, err = local.answer(request); err == nil {
			err = o.accept(o.ctx, e, "", answer)
		}
	}
	if err == nil || o.cfg.Host == nil || e.source == o.cfg.Params.Shard {
		return err
	}
	holders := o.holders(e.source)
	if len(holders) == 0 {
		return err
	}
	hedge := peers.Hedge{After: hedgeAfter, MaxInFlight: maxInFlight}
	_, err = peers.Ask(o.ctx, holders, hedge, func(ctx context.Context, peer network.PeerID) ([]byte, error) {
		answer, err := o.cfg.Host.Request(ctx, peer, o.service(e.source), request)
		if err != nil {
			return nil, err
		}
		return answer, o.accept(ctx, e, peer, answer)
	})
	return err
}

func (o *Office) local(shard uint32) *Office {
	switch {
	case shard == o.cfg.Params.Shard:
		return o
	case o.cfg.Local != nil:
		return o.cfg.Local(shard)
	}
	return nil
}

// holders returns whom to ask, in order. A peer stays first only if it answers in full each time.
func (o *Office) holders(shard uint32) []network.PeerID {
	ranking := &o.sources[shard].ranking
	defer ranking.Prefer("")
	return ranking.Order(o.cfg.Host.Holders(shard))
}

// accept proves an answer and puts it in the inbox. from is empty for this node's own.
func (o *Office) accept(ctx context.Context, e errand, from network.PeerID, answer []byte) error {
	src := &o.sources[e.source]
	reason := func(err error) string { return fmt.Sprintf("messages of shard %d: %v", e.source, err) }
	parcel, err := decodeAnswer(answer, e.maxBytes+o.cfg.Params.MinShareBytes())
	if err != nil {
		if from != "" {
			src.ranking.Shun(from)
			o.cfg.Host.Penalize(from, reason(err))
		}
		return err
	}
	header, err := o.awaitHeader(ctx, e.source, parcel.Height())
	if err != nil {
		return err
	}
	proven, err := e.at.Check(parcel, header)
	if err != nil {
		if from != "" {
			src.ranking.Contradicted(o.cfg.Host, from, e.source, reason(err))
		}
		return err
	}

	o.mu.Lock()
	in := o.inboxes[e.source]
	overtaken, before := in.Position().Next() != e.at.Next(), in.Position().Next()
	in.Add(proven)
	grew, covered := in.Position().Next() > before, in.Covers(e.height)
	if grew {
		src.arrivals = append(src.arrivals, arrival{in.Position().Next(), header.Time})
	}
	// A holder that gives true but tiny answers must not be the one that is asked again.
	if covered || grew && int64(len(answer)) >= e.maxBytes/2 {
		src.ranking.Prefer(from)
	}
	o.mu.Unlock()

	if grew {
		o.cfg.Wake()
	} else if !covered && !overtaken {
		return errNothingNew
	}
	return nil
}

func decodeAnswer(data []byte, maxBytes int64) (channel.Parcel, error) {
	var answer pb.ParcelAnswer
	if err := (proto.UnmarshalOptions{DiscardUnknown: true}).Unmarshal(data, &answer); err != nil {
		return channel.Parcel{}, err
	}
	if size := int64(len(answer.GetParcel())); size > maxBytes {
		return channel.Parcel{}, fmt.Errorf("the parcel has %d bytes, where at most %d were asked for", size, maxBytes)
	}
	return channel.DecodeParcel(answer.GetParcel())
}

// awaitHeader lets a holder that is ahead of this node be of use.
func (o *Office) awaitHeader(ctx context.Context, shard uint32, height int64) (*wire.BlockHeader, error) {
	ctx, cancel := context.WithTimeout(ctx, headerWait)
	defer cancel()
	for {
		changed := o.cfg.Headers.Changed(shard)
		if h := o.header(shard, height); h != nil {
			return h, nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, fmt.Errorf("the holder names height %d, whose header is not here", height)
		}
	}
}
