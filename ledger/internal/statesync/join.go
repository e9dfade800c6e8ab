package statesync

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"
	"google.golang.org/protobuf/proto"

	"github.com/shardmint/shardmint/actors"
	"github.com/shardmint/shardmint/internal/base/vfs"
	"github.com/shardmint/shardmint/internal/protocol/abciconn"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/internal/protocol/messaging/relayer"
	"github.com/shardmint/shardmint/internal/protocol/peers"
	"github.com/shardmint/shardmint/ledger/internal/pb"
	"github.com/shardmint/shardmint/ledger/internal/state"
	"github.com/shardmint/shardmint/network"
)

const (
	maxFailures = 3
	retryAfter  = 250 * time.Millisecond
	// discoveryTime is how long a node waits for a first holder before it takes the shard to be new, for
	// the header of a snapshot that is ahead of its tip, and for a holder of the history that it wants.
	discoveryTime = 3 * time.Second
)

// ErrCorrupt means that the application holds a snapshot that is not the certified state.
var ErrCorrupt = errors.New("the application restored a snapshot that is not the certified state")

// ErrUnfinished means that the application has begun a snapshot that it will not finish. ABCI has no
// call that empties it again, so it cannot replay from genesis either.
var ErrUnfinished = errors.New("the application cannot finish restoring a snapshot")

// ErrCall is wrapped by the error of a call to the application. An error that wraps none of these
// three is the node's own: its disk's or a store's.
var ErrCall = errors.New("the application failed while joining the shard")

func callFailed(err error) error { return fmt.Errorf("%w: %w", ErrCall, err) }

// errOffer is wrapped by a failure that another snapshot, or another peer, may not have.
var errOffer = errors.New("the snapshot failed")

// errHeaders is wrapped by a failure of the node's header store, which says nothing of any peer.
var errHeaders = errors.New("cannot read the header that a snapshot is checked against")

// Joiner gets a shard's state for an empty application. It is not safe for concurrent use.
type Joiner struct {
	App           abciconn.Conn
	Host          *network.Host
	Headers       actors.Headers
	Relayer       *relayer.Relayer
	Channels      channel.Params
	InitialHeight int64
	// WantHistory prefers replay from genesis, while some holder has the first block.
	WantHistory bool
	// Dir holds what has been fetched, so that a restart resumes. The caller removes it.
	Dir  string
	Disk vfs.FS
	// BlameFile lists the peers whose snapshots the application has failed at. It must survive a
	// reset of the shard's folder. The caller removes it once a snapshot is restored.
	BlameFile string
	// HasBlock reports whether a peer serves the certified block of a height. It is called concurrently.
	HasBlock func(ctx context.Context, peer network.PeerID, height int64) bool
	// Progress is told what the node is doing, in words.
	Progress func(string)
	Logger   *slog.Logger

	failures      map[network.PeerID]int
	refused       refusals
	excludedUntil map[network.PeerID]time.Time
	blame         blame
	// used is the snapshot whose peers are to blame if the application does not finish it.
	used *download
	// accepted is the snapshot that the application is taking, if any, and fetching the last one
	// that was being fetched ahead of its offer.
	accepted, fetching *download
	offered            bool
}

// Begun reports whether the application may hold part of a snapshot, from this run or an earlier one.
func (j *Joiner) Begun() bool { return j.folder().has(usedFile) }

// Join restores a snapshot and returns the state at its height. It returns nil if the shard is to
// be replayed from genesis instead.
func (j *Joiner) Join(ctx context.Context) (*state.State, error) {
	if err := j.reset(); err != nil {
		return nil, err
	}
	st, err := j.join(ctx)
	if errors.Is(err, ErrCorrupt) || errors.Is(err, ErrUnfinished) {
		if err := j.blameUsed(); err != nil {
			return nil, err
		}
	}
	return st, err
}

func (j *Joiner) join(ctx context.Context) (*state.State, error) {
	shard := j.Channels.Shard
	giveUp, lastTip := time.Now().Add(discoveryTime), j.Headers.Tip(shard).Height
	for {
		found, tip := j.discover(ctx), j.Headers.Tip(shard)
		if tip.Height > lastTip+100 {
			giveUp = time.Now().Add(discoveryTime) // The headers are still catching up.
		}
		lastTip = tip.Height
		discovering := time.Now().Before(giveUp)
		wantHistory, ahead := j.WantHistory && !j.Begun(), false
		for _, o := range found.offers {
			if o.height() >= tip.Height {
				ahead = true
				j.Headers.Seek(shard, o.height()+1)
			}
		}

		o := j.choose(found.offers, j.folder().snapshot(), tip.Height)
		// A culprit's snapshot is the last resort, and so is its word that it has the blocks.
		lastResort := o != nil && j.blame.culprit(o.peers[0]) && j.downloadOf(o) == nil
		if o != nil && !lastResort {
			found.archives = slices.DeleteFunc(found.archives, j.blame.culprit)
		}
		replayable := sync.OnceValue(func() bool {
			if tip.Certificate == nil {
				// There is no block to ask for, unless it is the headers that are late.
				return len(found.archives) > 0 && (!ahead || !discovering)
			}
			return j.servesFirstBlock(ctx, found.archives)
		})

		switch {
		case (wantHistory || lastResort && !j.Begun()) && replayable():
			return nil, j.fallBackToReplay(ctx)
		case wantHistory && discovering:
			j.Progress("looking for a peer that has the shard's first block")
		case lastResort && discovering:
			j.Progress("looking for a snapshot from peers whose snapshots have not failed")
		case o != nil:
			before := j.downloadOf(o).chunksDone()
			st, err := j.restore(ctx, o)
			if !errors.Is(err, errOffer) || ctx.Err() != nil {
				return st, errors.Join(err, ctx.Err())
			}
			j.Logger.Warn("an attempt at a snapshot failed", "height", o.height(), "error", err)
			// A failure counts against the peers only if the download made no progress, so that transient
			// errors do not add up to abandoning it.
			if before == 0 || j.downloadOf(o).chunksDone() <= before {
				for _, peer := range o.peers {
					j.failures[peer]++
				}
			}
		case ahead && discovering:
			j.Progress("fetching headers, to check a snapshot against")
		case replayable(), found.answered == 0 && tip.Certificate == nil && !discovering && !j.Begun():
			return nil, j.fallBackToReplay(ctx)
		case found.answered == 0:
			j.Progress("waiting for a peer that holds the shard")
		default:
			j.Progress("waiting for a snapshot: the shard's holders have pruned its first blocks")
			if !discovering {
				j.forgive()
				giveUp = time.Now().Add(discoveryTime)
			}
		}
		select {
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(retryAfter):
		}
	}
}

// servesFirstBlock reports whether one of the peers does. InitChain cannot be taken back, so their word is not enough.
func (j *Joiner) servesFirstBlock(ctx context.Context, archives []network.PeerID) bool {
	// Those that answered first would otherwise be the only ones asked, each time.
	rand.Shuffle(len(archives), func(a, b int) { archives[a], archives[b] = archives[b], archives[a] })
	_, err := peers.Ask(ctx, archives, peers.Hedge{After: time.Second}, func(ctx context.Context, peer network.PeerID) (none struct{}, _ error) {
		if !j.HasBlock(ctx, peer, j.InitialHeight) {
			return none, errors.New("it does not serve the first block")
		}
		return none, nil
	})
	return err == nil
}

// fallBackToReplay readies the application for InitChain, if it can still take that.
func (j *Joiner) fallBackToReplay(ctx context.Context) error {
	if j.Begun() {
		return fmt.Errorf("%w: no peer has one left that it takes", ErrUnfinished)
	}
	if j.offered {
		// InitChain follows only a handshake, so begin again as a restarted node would.
		info, err := j.App.Info(ctx, abciconn.InfoRequest())
		if err != nil {
			return callFailed(err)
		}
		if info.LastBlockHeight != 0 {
			return fmt.Errorf("%w: it rejected every offer, and yet is at height %d", ErrUnfinished, info.LastBlockHeight)
		}
	}
	return j.Relayer.AbandonImport()
}

// Finished returns the state of a snapshot that the application had restored whole when the node
// stopped, or nil if the application is not at such a height.
func (j *Joiner) Finished(info *abci.ResponseInfo) (*state.State, error) {
	data, err := j.folder().read(stateFile)
	if errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		return nil, err
	}
	st, err := j.checkState(data, info.LastBlockHeight)
	if errors.Is(err, errHeaders) {
		return nil, err
	} else if err != nil {
		return nil, nil
	}
	return st, checkRestored(st, info)
}

func (j *Joiner) restore(ctx context.Context, o *offer) (*state.State, error) {
	j.Logger.Info("restoring a snapshot", "height", o.height(), "chunks", o.GetChunks(), "peers", len(o.peers))
	j.Progress(fmt.Sprintf("restoring the snapshot at height %d", o.height()))
	var st *state.State
	var encoded []byte
	err := j.fromAny(ctx, o, &pb.SnapshotRequest{Part: pb.SnapshotRequest_STATE}, func(data []byte) (err error) {
		encoded = data
		st, err = j.checkState(data, o.height())
		return err
	})
	if err != nil {
		return nil, err
	}
	if err := j.importUnread(ctx, o, st.Channels); err != nil {
		return nil, err
	}
	// The state is on disk before the application can finish, so that Finished can find it.
	if err := j.folder().begin(o.Snapshot, encoded); err != nil {
		return nil, err
	}
	if err := j.restoreApp(ctx, o, st.AppHash); err != nil {
		return nil, err
	}
	info, err := j.App.Info(ctx, abciconn.InfoRequest())
	if err != nil {
		return nil, callFailed(err)
	}
	if err := checkRestored(st, info); err != nil {
		if peer, alone := j.accepted.soleSender(); alone {
			j.drop(peer, "its snapshot is not the certified state")
		}
		return nil, err
	}
	return st, nil
}

func checkRestored(st *state.State, info *abci.ResponseInfo) error {
	if info.LastBlockHeight != st.Height || !bytes.Equal(info.LastBlockAppHash, st.AppHash) {
		return fmt.Errorf("%w: it is at height %d with hash %X, not at height %d with hash %X",
			ErrCorrupt, info.LastBlockHeight, info.LastBlockAppHash, st.Height, st.AppHash)
	}
	return nil
}

// checkState decodes the ledger's state and verifies it against the next certified header.
func (j *Joiner) checkState(data []byte, height int64) (*state.State, error) {
	var parts pb.State
	if err := proto.Unmarshal(data, &parts); err != nil {
		return nil, err
	}
	record, err := membership.DecodeRecord(parts.GetRecord())
	if err != nil {
		return nil, err
	}
	st, err := state.Decode(parts.GetState(), record, j.Channels)
	if err != nil {
		return nil, err
	}
	if st.Height != height || st.AppHashPending {
		return nil, fmt.Errorf("the state is not the final one of height %d", height)
	}
	header, err := j.Headers.Header(j.Channels.Shard, height+1)
	if errors.Is(err, actors.ErrNoHeader) {
		return nil, err
	} else if err != nil {
		return nil, fmt.Errorf("%w: %w", errHeaders, err)
	}
	return &st, st.CheckHeader(header.BlockHeader)
}

// importUnread takes the unread messages from the offer's peers in turn, each going on where the
// last one failed.
func (j *Joiner) importUnread(ctx context.Context, o *offer, channels channel.State) error {
	failure := errors.New("no peer is left")
	for _, peer := range o.peers {
		if j.failures[peer] >= maxFailures {
			continue
		}
		var unanswered error
		failure = j.Relayer.Import(channels, func(place []byte) (chunk []byte, _ error) {
			chunk, unanswered = j.ask(ctx, peer, &pb.SnapshotRequest{Part: pb.SnapshotRequest_UNREAD, Height: o.height(), Place: place})
			return chunk, unanswered
		})
		if errors.Is(failure, relayer.ErrBadChunk) {
			j.drop(peer, failure.Error())
		} else if unanswered == nil {
			return failure
		}
	}
	return fmt.Errorf("%w: %w", errOffer, failure)
}

// fromAny asks the offer's peers in turn until take accepts an answer. A peer whose answer it
// refuses is dropped.
func (j *Joiner) fromAny(ctx context.Context, o *offer, request *pb.SnapshotRequest, take func([]byte) error) error {
	request.Height = o.height()
	failure := errors.New("no peer is left")
	for _, peer := range o.peers {
		if j.failures[peer] >= maxFailures {
			continue
		}
		var data []byte
		if data, failure = j.ask(ctx, peer, request); failure != nil {
			continue
		}
		if failure = take(data); failure == nil || errors.Is(failure, errHeaders) {
			return failure
		}
		if !errors.Is(failure, actors.ErrNoHeader) {
			j.drop(peer, failure.Error())
		}
	}
	return fmt.Errorf("%w: %w", errOffer, failure)
}
