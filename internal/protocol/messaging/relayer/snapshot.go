package relayer

import (
	"bytes"
	"errors"
	"fmt"

	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/store"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/protocol/messaging/relayer/internal/pb"
)

// ErrBadChunk is wrapped by Import's error for a chunk that is provably not the snapshot's.
var ErrBadChunk = errors.New("a peer sent a false chunk of cross-shard messages")

// MaxChunkBytes bounds what Export returns.
func MaxChunkBytes(p channel.Params) int { return parcelBytes + int(p.MinShareBytes()) }

// Export answers one request of another node's Import with a chunk of the messages that are
// unacknowledged in s. Every node gives the same chunk, so Import may turn to any at any time.
func (o *Office) Export(s channel.State, request []byte) (chunk []byte, err error) {
	var place pb.Place
	if err := proto.Unmarshal(request, &place); err != nil {
		return nil, fmt.Errorf("cannot read the request: %w", err)
	}
	err = o.readOutbox(place.GetDestination(), func(outbox channel.Outbox) (err error) {
		chunk, err = s.Chunk(outbox, cursorAt(&place), parcelBytes)
		return err
	})
	return chunk, err
}

// Import replaces the outbox with the messages that are unacknowledged in s, which the caller has
// checked against a certified header. fetch carries a request to a peer's Export, and each chunk is
// proven before it is stored. After an error, or a restart, another call for the same state goes on
// where this one stopped. Call it before the first Advance.
func (o *Office) Import(s channel.State, fetch func(request []byte) (chunk []byte, err error)) error {
	id := crypto.Sum(s.Encode())
	done, err := o.resumeImport(id)
	if err != nil {
		return err
	}
	for at, more := s.Backlog(done); more; at, more = s.Backlog(at) {
		request, err := proto.Marshal(placeOf(at))
		if err != nil {
			return err
		}
		chunk, err := fetch(request)
		if err != nil {
			return err
		}
		segments, err := s.CheckChunk(at, chunk)
		if err != nil {
			return fmt.Errorf("%w: %w", ErrBadChunk, err)
		}
		at.Sequence = segments[len(segments)-1].End()
		if err := o.storeChunk(segments, &pb.Import{State: id[:], Next: placeOf(at)}); err != nil {
			return err
		}
	}
	return o.cfg.DB.Delete([]byte(importKey))
}

// resumeImport returns how far an import of this state has come. If it has not begun, the outbox
// is emptied: segments from before would overlap the new ones.
func (o *Office) resumeImport(id crypto.Hash) (channel.Cursor, error) {
	data, err := o.cfg.DB.Get([]byte(importKey))
	if ignoreNotFound(err) != nil {
		return channel.Cursor{}, err
	}
	var progress pb.Import
	if proto.Unmarshal(data, &progress) == nil && bytes.Equal(progress.GetState(), id[:]) {
		return cursorAt(progress.GetNext()), nil
	}
	return channel.Cursor{}, o.AbandonImport()
}

// AbandonImport empties the outbox, for a node that turns to another snapshot or to replay. Call it
// before the first Advance.
func (o *Office) AbandonImport() error {
	// The progress goes first, since what it vouches for is about to.
	if err := o.cfg.DB.Set([]byte(importKey), nil); err != nil {
		return err
	}
	return o.erase([]byte(segmentTable), []byte(segmentTable), nil, nil)
}

func (o *Office) storeChunk(segments []channel.Segment, progress *pb.Import) error {
	marker, err := proto.Marshal(progress)
	if err != nil {
		return err
	}
	var entries []entry
	for _, g := range segments {
		entries = append(entries, segmentEntry(g))
	}
	return o.cfg.DB.Batch(func(w *store.Batch) error {
		return set(w, append(entries, entry{[]byte(importKey), marker}))
	})
}

func placeOf(at channel.Cursor) *pb.Place {
	return &pb.Place{Destination: at.Destination, Sequence: at.Sequence}
}

func cursorAt(p *pb.Place) channel.Cursor {
	return channel.Cursor{Destination: p.GetDestination(), Sequence: p.GetSequence()}
}
