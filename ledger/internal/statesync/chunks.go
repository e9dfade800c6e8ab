package statesync

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/network"
)

const (
	maxRetries = 32
	logEvery   = 5 * time.Second
	// Chunks cannot be verified before OfferSnapshot, so these bound the disk and time that a lying peer
	// can waste.
	maxAheadBytes = 4 << 30
	maxAheadTime  = 10 * time.Minute
)

// download is the application's part of one snapshot, on its way from peers to disk to the application.
type download struct {
	// joiner outlives the download, and keeps what is known of peers and of the application.
	joiner *Joiner
	*offer
	applied  []bool
	furthest int
	// ahead counts the chunks that were fetched before the offer, and room and until bound them.
	ahead uint32
	room  int64
	until time.Time
	// senders has no entry for a chunk that an earlier run fetched.
	senders map[uint32]network.PeerID
	// fed has the senders of the chunks that the application was given, and the empty ID for unknown ones.
	fed map[network.PeerID]bool
	// lead, if set, is asked first for every chunk, so that another failure shows who lied.
	lead network.PeerID
}

// chunksDone measures the furthest progress of a download, which may be nil.
func (d *download) chunksDone() int {
	if d == nil {
		return 0
	}
	return int(d.ahead) + d.furthest
}

// downloadOf returns the download of a snapshot if one is under way, or nil.
func (j *Joiner) downloadOf(o *offer) *download {
	for _, d := range []*download{j.accepted, j.fetching} {
		if d != nil && proto.Equal(d.Snapshot, o.Snapshot) {
			return d
		}
	}
	return nil
}

// fetchAhead prefetches the chunks, within bounds, before OfferSnapshot. Once the application has accepted
// a snapshot, a chunk that never arrives means that the application must be reset.
func (d *download) fetchAhead(ctx context.Context) error {
	for ; d.ahead < d.GetChunks() && d.room > 0 && time.Now().Before(d.until); d.ahead++ {
		d.joiner.Progress(fmt.Sprintf("fetching the snapshot at height %d: chunk %d of %d", d.height(), d.ahead+1, d.GetChunks()))
		if err := d.ensureChunk(ctx, d.ahead); err != nil {
			return err
		}
		chunk, err := d.joiner.Disk.Stat(d.joiner.folder().path(chunkFile(d.ahead)))
		if err != nil {
			return err
		}
		const diskBlock = 4 << 10
		d.room -= max(chunk.Size(), diskBlock)
	}
	return nil
}

// ensureChunk fetches a chunk unless it is on disk.
func (d *download) ensureChunk(ctx context.Context, index uint32) error {
	if d.joiner.folder().has(chunkFile(index)) {
		return nil
	}
	return d.fetchFrom(ctx, index)
}

// restoreApp goes on where the last attempt ended, if that was at the same snapshot. Some
// applications, the Cosmos SDK's among them, abort at a second offer.
func (j *Joiner) restoreApp(ctx context.Context, o *offer, appHash []byte) error {
	d := j.downloadOf(o)
	if d == nil {
		free, err := j.Disk.FreeBytes(j.Dir)
		if err != nil {
			return err
		}
		d = &download{
			joiner: j, applied: make([]bool, o.GetChunks()), senders: map[uint32]network.PeerID{}, fed: map[network.PeerID]bool{},
			room: int64(min(free/2, maxAheadBytes)), until: time.Now().Add(maxAheadTime),
		}
		if slices.ContainsFunc(o.peers, func(p network.PeerID) bool { return j.blame[p] > 0 }) {
			d.lead = o.peers[0]
		}
		j.fetching = d
	}
	if d.offer = o; d != j.accepted {
		if err := d.fetchAhead(ctx); err != nil {
			return err
		}
		j.fetching = nil
		if err := d.offerToApp(ctx, appHash); err != nil {
			return err
		}
	}
	logged := time.Now()
	for next, retries := 0, 0; next < len(d.applied); {
		if d.applied[next] {
			next++
			d.furthest = max(d.furthest, next)
			continue
		}
		progress := fmt.Sprintf("restoring the snapshot at height %d: chunk %d of %d", o.height(), next+1, len(d.applied))
		if j.Progress(progress); time.Since(logged) > logEvery {
			logged = time.Now()
			j.Logger.Info(progress)
		}
		answer, err := d.apply(ctx, uint32(next))
		if err != nil {
			return err
		}
		d.applied[next] = answer.Result == abci.ResponseApplySnapshotChunk_ACCEPT
		if !d.applied[next] || len(answer.RefetchChunks)+len(answer.RejectSenders) > 0 {
			if err := d.recover(ctx, answer, appHash); err != nil {
				return err
			}
			if retries++; retries > maxRetries {
				return fmt.Errorf("%w: the application keeps refusing its chunks", errOffer)
			}
			next = 0
		}
	}
	return nil
}

// offerToApp offers the snapshot to the application.
func (d *download) offerToApp(ctx context.Context, appHash []byte) error {
	if d.joiner.used != d {
		if err := d.joiner.blameUsed(); err != nil {
			return err
		}
	}
	d.joiner.accepted, d.joiner.offered = nil, true
	answer, err := d.joiner.App.OfferSnapshot(ctx, &abci.RequestOfferSnapshot{AppHash: appHash, Snapshot: &abci.Snapshot{
		Height: d.GetHeight(), Format: d.GetFormat(), Chunks: d.GetChunks(), Hash: d.GetHash(), Metadata: d.GetMetadata(),
	}})
	if err != nil {
		return callFailed(err)
	}
	switch answer.Result {
	case abci.ResponseOfferSnapshot_ACCEPT:
		d.joiner.accepted, d.joiner.used = d, d
		return d.joiner.folder().write(usedFile, nil)
	case abci.ResponseOfferSnapshot_REJECT_SENDER:
		for _, peer := range d.peers {
			d.joiner.rejectSender(peer, "the application rejects it as a sender of snapshots")
		}
	case abci.ResponseOfferSnapshot_REJECT:
		d.joiner.refused.snapshots[identity(d.Snapshot)] = true
	case abci.ResponseOfferSnapshot_REJECT_FORMAT:
		d.joiner.refused.formats[d.GetFormat()] = true
	default:
		// ABORT, or a result that means the same. It leaves the application's state unknown.
		// After another snapshot it may abort at any, however sound.
		if !d.joiner.Begun() {
			d.joiner.used = d
		}
		if err := d.joiner.folder().write(usedFile, nil); err != nil {
			return err
		}
		return fmt.Errorf("%w: it answers %s to the offer of the one at height %d", ErrUnfinished, answer.Result, d.height())
	}
	return fmt.Errorf("%w: the application answers %s to the offer", errOffer, answer.Result)
}

func (d *download) apply(ctx context.Context, index uint32) (*abci.ResponseApplySnapshotChunk, error) {
	if err := d.ensureChunk(ctx, index); err != nil {
		return nil, err
	}
	chunk, err := d.joiner.folder().read(chunkFile(index))
	if err != nil {
		return nil, err
	}
	d.fed[d.senders[index]] = true
	answer, err := d.joiner.App.ApplySnapshotChunk(ctx, &abci.RequestApplySnapshotChunk{Index: index, Chunk: chunk, Sender: d.senders[index].String()})
	if err != nil {
		return nil, callFailed(err)
	}
	return answer, nil
}

// recover does what the application asks for after a chunk that it did not simply accept.
func (d *download) recover(ctx context.Context, answer *abci.ResponseApplySnapshotChunk, appHash []byte) error {
	discard := slices.Clone(answer.RefetchChunks)
	for _, peer := range slices.AppendSeq(slices.Clone(d.peers), maps.Values(d.senders)) {
		if slices.Contains(answer.RejectSenders, peer.String()) && !d.joiner.refused.senders[peer] {
			d.joiner.rejectSender(peer, "the application rejects its chunk")
			for index, sender := range d.senders {
				if sender == peer && !d.applied[index] {
					discard = append(discard, index)
				}
			}
		}
	}
	for _, index := range discard {
		if int(index) < len(d.applied) {
			d.applied[index] = false
			if err := d.joiner.folder().remove(chunkFile(index)); err != nil {
				return err
			}
		}
	}
	switch answer.Result {
	case abci.ResponseApplySnapshotChunk_ACCEPT, abci.ResponseApplySnapshotChunk_RETRY:
		return nil
	case abci.ResponseApplySnapshotChunk_RETRY_SNAPSHOT:
		clear(d.applied)
		return d.offerToApp(ctx, appHash)
	case abci.ResponseApplySnapshotChunk_REJECT_SNAPSHOT:
		d.joiner.accepted, d.joiner.refused.snapshots[identity(d.Snapshot)] = nil, true
		if err := errors.Join(d.joiner.blameUsed(), d.joiner.folder().clear()); err != nil {
			return err
		}
		return fmt.Errorf("%w: the application rejects it", errOffer)
	}
	return fmt.Errorf("%w: it answers %s to a chunk of the one at height %d", ErrUnfinished, answer.Result, d.height())
}

// fetchFrom puts a chunk and the next few on disk, from the lead or else each from another peer.
func (d *download) fetchFrom(ctx context.Context, first uint32) error {
	peers := slices.DeleteFunc(slices.Clone(d.peers), func(p network.PeerID) bool { return d.joiner.failures[p] >= maxFailures })
	var senders [parallel]network.PeerID
	var failures [parallel]error
	var fetching sync.WaitGroup
	for i := range min(parallel, d.GetChunks()-first) {
		if !d.joiner.folder().has(chunkFile(first + i)) {
			fetching.Go(func() { senders[i], failures[i] = d.fetch(ctx, peers, first+i) })
		}
	}
	fetching.Wait()
	for i, sender := range senders {
		if sender != "" {
			d.senders[first+uint32(i)] = sender
		}
	}
	return failures[0]
}

func (d *download) fetch(ctx context.Context, peers []network.PeerID, index uint32) (network.PeerID, error) {
	failure := errors.New("no peer is left")
	first := int(index)
	if d.lead != "" {
		first = max(slices.Index(peers, d.lead), 0)
	}
	// A chunk that the application wants again comes from the next peer.
	if last := slices.Index(peers, d.senders[index]); last >= 0 {
		first = last + 1
	}
	for i := range peers {
		peer := peers[(first+i)%len(peers)]
		var chunk []byte
		chunk, failure = d.joiner.ask(ctx, peer, &pb.SnapshotRequest{Part: pb.SnapshotRequest_CHUNK, Height: d.height(), Format: d.GetFormat(), Chunk: index})
		if failure == nil {
			return peer, d.joiner.folder().write(chunkFile(index), chunk)
		}
	}
	return "", fmt.Errorf("%w: chunk %d: %w", errOffer, index, failure)
}
