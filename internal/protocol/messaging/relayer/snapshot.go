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
func MaxChunkBytes(p channel.Params) int { return maxBatchBytes + int(p.MinShareBytes()) }

// Export answers one request of another node's Import with a chunk of the messages that are
// unacknowledged in s. Every node gives the same chunk, so Import may switch peers at any time.
func (r *Relayer) Export(s channel.State, request []byte) (chunk []byte, err error) {
	var place pb.Place
	if err := proto.Unmarshal(request, &place); err != nil {
		return nil, fmt.Errorf("cannot read the request: %w", err)
	}
	err = r.readOutbox(place.GetDestination(), func(outbox channel.Outbox) (err error) {
		chunk, err = s.Chunk(outbox, cursorAt(&place), maxBatchBytes)
		return err
	})
	return chunk, err
}

// Import replaces the outbox with the messages that are unacknowledged in s, which the caller has
// checked against a certified header. fetch sends a request to a peer's Export, and each chunk is
// proven before it is stored. After an error, or a restart, another call for the same state goes on
// where this one stopped. Call it before the first Advance.
func (r *Relayer) Import(s channel.State, fetch func(request []byte) (chunk []byte, err error)) error {
	id := crypto.Sum(s.Encode())
	done, err := r.resumeImport(id)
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
		if err := r.storeChunk(segments, &pb.Import{State: id[:], Next: placeOf(at)}); err != nil {
			return err
		}
	}
	return r.cfg.DB.Delete([]byte(importKey))
}

// resumeImport returns how far an import of this state has come. If it has not begun, the outbox
// is emptied: segments from before would overlap the new ones.
func (r *Relayer) resumeImport(id crypto.Hash) (channel.Cursor, error) {
	data, err := r.cfg.DB.Get([]byte(importKey))
	if ignoreNotFound(err) != nil {
		return channel.Cursor{}, err
	}
	var progress pb.Import
	if proto.Unmarshal(data, &progress) == nil && bytes.Equal(progress.GetState(), id[:]) {
		return cursorAt(progress.GetNext()), nil
	}
	return channel.Cursor{}, r.AbandonImport()
}

// AbandonImport empties the outbox, for a node that switches to another snapshot or to replay. Call it
// before the first Advance.
func (r *Relayer) AbandonImport() error {
	// Clear the progress first, so that after a crash it does not count deleted segments.
	if err := r.cfg.DB.Set([]byte(importKey), nil); err != nil {
		return err
	}
	return r.erase([]byte(segmentTable), []byte(segmentTable), nil, nil)
}

func (r *Relayer) storeChunk(segments []channel.Segment, progress *pb.Import) error {
	marker, err := proto.Marshal(progress)
	if err != nil {
		return err
	}
	var entries []entry
	for _, g := range segments {
		entries = append(entries, segmentEntry(g))
	}
	return r.cfg.DB.Batch(func(w *store.Batch) error {
		return set(w, append(entries, entry{[]byte(importKey), marker}))
	})
}

func placeOf(at channel.Cursor) *pb.Place {
	return &pb.Place{Destination: at.Destination, Sequence: at.Sequence}
}

func cursorAt(p *pb.Place) channel.Cursor {
	return channel.Cursor{Destination: p.GetDestination(), Sequence: p.GetSequence()}
}
