package machine

import (
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/consensus/internal/fake"
	"github.com/shardmint/shardmint/consensus/internal/gate"
	"github.com/shardmint/shardmint/consensus/internal/sortition"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

const (
	ms = time.Millisecond
	// pastDeadline is longer than any of the first rounds.
	pastDeadline = 4 * time.Second
)

// story is one member of four, and a test that plays the other three. The member's own
// signatures come back at once.
type story struct {
	*testing.T
	scheme  fake.Scheme
	gate    *gate.Gate
	machine *Machine
	tip     wire.Tip
	now     time.Time
	// ranked is the members by their credentials in round 0, best first.
	ranked  []int
	self    int
	others  []int
	actions []Action
	log     []Record
}

// newStory casts the member that has this rank in the first sortition.
func newStory(t *testing.T, rank int) *story {
	s := &story{T: t, tip: fake.Origin(0, 1, 1, 1, 1), ranked: []int{0, 1, 2, 3}}
	s.now = s.tip.Time
	s.rank()
	if s.self = Observer; rank != Observer {
		s.self = s.ranked[rank]
	}
	s.others = slices.DeleteFunc(slices.Clone(s.ranked), func(member int) bool { return member == s.self })
	s.restart()
	return s
}

func (s *story) rank() {
	slices.SortFunc(s.ranked, func(a, b int) int {
		return sortition.Draw(s.credential(a).Proof, 1).Compare(sortition.Draw(s.credential(b).Proof, 1))
	})
}

func (s *story) restart() {
	s.gate, s.actions = gate.New(0, &s.scheme), nil
	s.machine = New(Timing{100 * ms, time.Second, 1500 * ms, 500 * ms}, &s.scheme)
	s.begin()
}

func (s *story) begin() {
	s.gate.Open(s.tip, s.tip.Next)
	s.handle(Begin{Tip: s.tip, Self: s.self, MaxBlockBytes: 1000, Log: s.log})
}

// execute moves on to the height after the one just committed.
func (s *story) execute() {
	commit := one[Commit](s)
	s.tip, s.log, s.actions = wire.TipAt(commit.Block.Certified(commit.Certificate), s.tip.Next), nil, nil
	s.rank()
	s.begin()
}

func (s *story) handle(event Event) {
	actions := s.machine.Handle(s.now, event)
	s.gate.Follow(s.machine.Position().Height, s.machine.Position().Round)
	s.actions = append(s.actions, actions...)
	for _, action := range actions {
		switch a := action.(type) {
		case Save:
			s.log = append(s.log, a.Record)
		case SignCredential:
			s.hear(fake.Credential(a.Member, a.Sortition, a.Seed))
		case Sign:
			if a.Block != nil {
				s.hear(fake.Proposal(s.tip.Next, a.Block))
			} else {
				s.hear(fake.Vote(a.Member, a.Ballot))
			}
		}
	}
}

func (s *story) hear(message wire.Message) {
	s.Helper()
	result := s.gate.Admit(s.now, message, len(wire.Encode(message)))
	require.NoError(s, result.Err)
	if result.Message != nil {
		s.handle(Receive{result.Message})
	}
}

func (s *story) wait(span time.Duration) {
	end := s.now.Add(span)
	for wake := s.machine.Wake(); !wake.IsZero() && !wake.After(end); wake = s.machine.Wake() {
		s.now = wake
		s.handle(Tick{})
	}
	s.now = end
}

func (s *story) credential(member int) *wire.Credential {
	return fake.Credential(member, wire.Sortition{Height: s.tip.Height + 1}, s.tip.Seed)
}

func (s *story) allEnter() {
	for _, member := range s.others {
		s.hear(s.credential(member))
	}
}

func (s *story) block(member int, round uint32, tx string) *wire.MsgBlock {
	return fake.Block(s.tip, member, round, BlockTime(s.now, s.tip.Time), tx)
}

// offer has a block proposed and, if the member asks, found valid.
func (s *story) offer(block *wire.MsgBlock) crypto.Hash {
	s.hear(fake.Proposal(s.tip.Next, block))
	s.handle(Validated{Block: block.Hash()})
	return block.Hash()
}

// bestProposes runs round 0 up to the block of the best of the others.
func (s *story) bestProposes() crypto.Hash {
	s.allEnter()
	return s.offer(s.block(s.others[0], 0, "tx"))
}

func (s *story) ballot(round uint32, step wire.Step, block crypto.Hash) wire.Ballot {
	return wire.Ballot{Height: s.tip.Height + 1, Round: round, Step: step, Block: block}
}

func (s *story) votes(round uint32, step wire.Step, block crypto.Hash, members ...int) {
	for _, member := range members {
		s.hear(fake.Vote(member, s.ballot(round, step, block)))
	}
}

func (s *story) certify(round uint32, step wire.Step, block crypto.Hash) {
	s.hear(fake.Certificate(s.tip.Next, s.ballot(round, step, block), s.others...))
}

// take removes and returns the actions of one type.
func take[A Action](s *story) (taken []A) {
	s.actions = slices.DeleteFunc(s.actions, func(action Action) bool {
		a, ok := action.(A)
		if ok {
			taken = append(taken, a)
		}
		return ok
	})
	return taken
}

func one[A Action](s *story) A {
	s.Helper()
	taken := take[A](s)
	require.Len(s, taken, 1)
	return taken[0]
}

// signs asserts what the member has signed since the last call.
func (s *story) signs(want ...wire.Ballot) {
	s.Helper()
	var got []wire.Ballot
	for _, sign := range take[Sign](s) {
		got = append(got, sign.Ballot)
	}
	require.Equal(s, want, got)
}
