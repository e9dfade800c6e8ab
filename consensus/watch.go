package consensus

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// Snapshot is the state of a shard's consensus. Height is 0 and Committee nil until the ledger is ready.
type Snapshot struct {
	Height int64
	Round  uint32
	// Step is the one whose outcome the node waits for.
	Step wire.Step
	// Start is when the node began the height.
	Start time.Time
	// Voting is whether the node votes at this height.
	Voting bool
	// Decided is whether the height is decided, and only its block or its execution is awaited.
	Decided bool
	// Leader has the best credential known in this round. It is zero while there is none.
	Leader crypto.Address
	// Proposal is the best block offered in this round, Graded has this round's GC1 certificate,
	// and Kept has a Keep certificate of the round before. Each is zero if there is none.
	Proposal, Graded, Kept crypto.Hash
	Committee              *wire.Committee
	// Votes holds this round's votes, by step and then by value.
	Votes []Tally
	// Missing lists the members with no vote for Step in this round.
	Missing []crypto.Address
	// Waiting says in words what the height waits for.
	Waiting string
	Stats   Stats
}

// Tally is the votes for one value at one step.
type Tally struct {
	Step wire.Step
	// Block is zero for Drop.
	Block crypto.Hash
	// Voters holds indexes in the committee.
	Voters wire.Bitmap
	Weight int64
}

// Stats holds counters that only grow, from Open on. Heights that the node caught up on are left out.
type Stats struct {
	// Decided counts the heights decided in round 0, 1, 2, and any later round.
	Decided [4]uint64
	// Propose, GC1, GC2 and BA time the wait for each step's outcome.
	Propose, GC1, GC2, BA StepTime
	// MissedVotes counts the members absent from the parent's certificate in decided blocks, and
	// OwnMissedVotes the times that this node was one of them.
	MissedVotes, OwnMissedVotes uint64
	// Refusals counts the signatures that the signer refused.
	Refusals uint64
}

// StepTime is how often a step was waited for, and for how long in all.
type StepTime struct {
	Count uint64
	Total time.Duration
}

// EventKind says what an Event is about. The values are CometBFT's names for them.
type EventKind string

// The kinds of event.
const (
	EventNewRound         EventKind = "NewRound"
	EventCompleteProposal EventKind = "CompleteProposal"
	EventVote             EventKind = "Vote"
)

// Event is something that this node saw happen.
type Event struct {
	Kind   EventKind
	Time   time.Time
	Height int64
	Round  uint32
	Step   wire.Step
	// Block is what was proposed or voted for. It is zero for a new round and for Drop.
	Block crypto.Hash
	// Member and Address name the proposer or voter. A new round has no leader yet: Member is -1.
	Member  int
	Address crypto.Address
	// Signature is the proposer's or voter's.
	Signature crypto.Signature
}

// Errors of Events.
var (
	ErrEventsMissed = errors.New("consensus events were overwritten before they were read; read faster, or start again from now")
	ErrClosed       = errors.New("this node no longer runs the shard's consensus")
)

const ringEvents = 4096

// ring keeps the latest events for any number of readers, none of which can block the writer. A cursor is
// one more than the number of events before it, so that 0 can mean now.
type ring struct {
	mu      sync.Mutex
	events  []Event // Allocated by the first reader: most nodes never have one.
	count   uint64
	changed chan struct{}
	closed  bool
}

func (r *ring) add(e Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.events != nil {
		r.events[r.count%ringEvents] = e
		r.count++
		r.wake()
	}
}

func (r *ring) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.wake()
}

func (r *ring) wake() {
	if r.changed != nil {
		close(r.changed)
		r.changed = nil
	}
}

func (r *ring) wait(ctx context.Context, after uint64) ([]Event, uint64, error) {
	for {
		events, cursor, changed, err := r.read(after)
		if changed == nil {
			return events, cursor, err
		}
		after = cursor
		select {
		case <-changed:
		case <-ctx.Done():
			return nil, cursor, ctx.Err()
		}
	}
}

// read returns a channel to wait on if it has nothing else to return.
func (r *ring) read(after uint64) (events []Event, cursor uint64, changed <-chan struct{}, err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.events == nil {
		r.events = make([]Event, ringEvents)
	}
	cursor = r.count + 1
	switch {
	case after > cursor || after != 0 && cursor-after > ringEvents:
		return nil, cursor, nil, ErrEventsMissed
	case after != 0 && after < cursor:
		for i := after - 1; i < r.count; i++ {
			events = append(events, r.events[i%ringEvents])
		}
		return events, cursor, nil, nil
	case r.closed:
		return nil, cursor, nil, ErrClosed
	}
	if r.changed == nil {
		r.changed = make(chan struct{})
	}
	return nil, cursor, r.changed, nil
}
