package comet

import (
	"fmt"
	"time"

	"github.com/cometbft/cometbft/libs/bits"
	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmtproto "github.com/cometbft/cometbft/proto/tendermint/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/protocol/rpcproxy/source"
	"github.com/shardmint/shardmint/wire"
)

// Step is one of CometBFT's steps of a round, by its number.
type Step uint8

// The steps that Shardmint's are shown as.
const (
	StepNewHeight     Step = 1
	StepNewRound      Step = 2
	StepPropose       Step = 3
	StepPrevote       Step = 4
	StepPrecommit     Step = 6
	StepPrecommitWait Step = 7
	StepCommit        Step = 8
)

func (s Step) name() string {
	return "RoundStep" + [...]string{
		StepNewHeight: "NewHeight", StepNewRound: "NewRound", StepPropose: "Propose", StepPrevote: "Prevote",
		StepPrecommit: "Precommit", StepPrecommitWait: "PrecommitWait", StepCommit: "Commit",
	}[s]
}

func stepOf(s consensus.Snapshot) Step {
	switch {
	case s.Decided:
		return StepCommit
	case s.Step == wire.StepPropose:
		return StepPropose
	case s.Step == wire.StepGC1:
		return StepPrevote
	case s.Step == wire.StepGC2:
		return StepPrecommit
	case s.Step == wire.StepBA:
		return StepPrecommitWait
	}
	return StepNewHeight
}

type roundSummary struct {
	Place    string                 `json:"height/round/step"`
	Start    time.Time              `json:"start_time"`
	Proposal cmtbytes.HexBytes      `json:"proposal_block_hash"`
	Locked   cmtbytes.HexBytes      `json:"locked_block_hash"`
	Valid    cmtbytes.HexBytes      `json:"valid_block_hash"`
	Votes    []roundVotes           `json:"height_vote_set"`
	Proposer cmttypes.ValidatorInfo `json:"proposer"`
}

type roundDump struct {
	Height         int64                  `json:"height"`
	Round          uint32                 `json:"round"`
	Step           Step                   `json:"step"`
	Start          time.Time              `json:"start_time"`
	Validators     *cmttypes.ValidatorSet `json:"validators"`
	Proposal       cmtbytes.HexBytes      `json:"proposal_block_hash"`
	LockedRound    int32                  `json:"locked_round"`
	Locked         cmtbytes.HexBytes      `json:"locked_block_hash"`
	ValidRound     int32                  `json:"valid_round"`
	Valid          cmtbytes.HexBytes      `json:"valid_block_hash"`
	Votes          []roundVotes           `json:"votes"`
	LastCommit     *cmttypes.VoteSetJSON  `json:"last_commit"`
	LastValidators *cmttypes.ValidatorSet `json:"last_validators"`
}

type roundVotes struct {
	Round         uint32   `json:"round"`
	Prevotes      []string `json:"prevotes"`
	PrevoteBits   string   `json:"prevotes_bit_array"`
	Precommits    []string `json:"precommits"`
	PrecommitBits string   `json:"precommits_bit_array"`
}

type roundExtra struct {
	Step    string              `json:"step"`
	Voting  bool                `json:"voting"`
	Decided bool                `json:"decided"`
	Waiting string              `json:"waiting"`
	Missing []cmtbytes.HexBytes `json:"missing"`
	Tallies []tally             `json:"tallies"`
}

type tally struct {
	Step   string            `json:"step"`
	Block  cmtbytes.HexBytes `json:"block_hash"`
	Weight int64             `json:"weight"`
	Voters []byte            `json:"voters"`
}

// RoundState returns the round_state of consensus_state or, if full, of dump_consensus_state.
func (c Chain) RoundState(shard uint32, s consensus.Snapshot, full bool) ([]byte, error) {
	extra := roundExtra{Voting: s.Voting, Decided: s.Decided, Waiting: s.Waiting, Missing: []cmtbytes.HexBytes{}, Tallies: []tally{}}
	for _, address := range s.Missing {
		extra.Missing = append(extra.Missing, address[:])
	}
	for _, t := range s.Votes {
		extra.Tallies = append(extra.Tallies, tally{t.Step.String(), t.Block.Bytes(), t.Weight, t.Voters})
	}
	votes, leader, validators := []roundVotes{}, unknownProposer(), validatorSet(s.Committee)
	if s.Committee != nil {
		extra.Step, votes = s.Step.String(), votesByRound(s)
		if index, ok := s.Committee.IndexOf(s.Leader); ok {
			leader, validators.Proposer = cmttypes.ValidatorInfo{Address: s.Leader[:], Index: int32(index)}, validators.Validators[index]
		}
	}
	proposal, kept, graded := s.Proposal.Bytes(), s.Kept.Bytes(), s.Graded.Bytes()
	if !full {
		place := fmt.Sprintf("%d/%d/%d", s.Height, s.Round, stepOf(s))
		return With(roundSummary{place, s.Start, proposal, kept, graded, votes, leader}, extra)
	}
	dump := roundDump{
		Height: s.Height, Round: s.Round, Step: stepOf(s), Start: s.Start, Validators: validators,
		Proposal: proposal, LockedRound: -1, Locked: kept, ValidRound: -1, Valid: graded, Votes: votes,
	}
	if !s.Kept.IsZero() {
		dump.LockedRound = int32(s.Round) - 1
	}
	if !s.Graded.IsZero() {
		dump.ValidRound = int32(s.Round)
	}
	dump.LastCommit, dump.LastValidators = c.lastCommit(shard, s.Height-1)
	return With(dump, extra)
}

// unknownProposer is the proposer while sortition has no leader yet. tendermint-rs refuses an empty address.
func unknownProposer() cmttypes.ValidatorInfo {
	return cmttypes.ValidatorInfo{Address: make([]byte, len(crypto.Address{})), Index: -1}
}

func validatorSet(committee *wire.Committee) *cmttypes.ValidatorSet {
	set := &cmttypes.ValidatorSet{Validators: []*cmttypes.Validator{}}
	if committee != nil {
		for _, member := range committee.Members() {
			set.Validators = append(set.Validators, Validator(member.Key, member.Weight))
		}
	}
	return set
}

// listedRounds is how many rounds have a list of votes, which bounds the answer of a long stall.
const listedRounds = 32

// votesByRound has an entry for each round, since monitors index it by the round. Consensus
// reports only the present round's votes.
func votesByRound(s consensus.Snapshot) []roundVotes {
	rounds := make([]roundVotes, s.Round+1)
	none, noBits := describeVotes(consensus.Snapshot{Committee: s.Committee})
	for round := range s.Round {
		rounds[round] = roundVotes{round, []string{}, noBits, []string{}, noBits}
		if s.Round-round < listedRounds {
			rounds[round].Prevotes, rounds[round].Precommits = none, none
		}
	}
	now := &rounds[s.Round]
	now.Round = s.Round
	now.Prevotes, now.PrevoteBits = describeVotes(s, wire.StepGC1)
	now.Precommits, now.PrecommitBits = describeVotes(s, wire.StepGC2, wire.StepBA)
	return rounds
}

// lastCommit describes a height's certificate, if the node has it.
func (c Chain) lastCommit(shard uint32, height int64) (*cmttypes.VoteSetJSON, *cmttypes.ValidatorSet) {
	header, headerErr := c.Headers.Header(shard, height)
	committee, committeeErr := c.Headers.Committee(shard, height)
	if headerErr != nil || committeeErr != nil {
		return nil, validatorSet(nil)
	}
	certificate := header.Certificate
	votes, bits := describeVotes(consensus.Snapshot{
		Height: height, Round: certificate.Round, Start: header.Time, Committee: committee,
		Votes: []consensus.Tally{{Step: wire.StepGC2, Block: certificate.Block, Voters: certificate.Signers}},
	}, wire.StepGC2)
	return &cmttypes.VoteSetJSON{Votes: votes, VotesBitArray: bits, PeerMaj23s: map[cmttypes.P2PID]cmttypes.BlockID{}}, validatorSet(committee)
}

// describeVotes writes each member's vote at the first of these steps where it has one, in
// CometBFT's notation. A tally keeps neither a vote's signature nor its time.
func describeVotes(s consensus.Snapshot, steps ...wire.Step) (votes []string, summary string) {
	cast := make([]*cmttypes.Vote, s.Committee.Size())
	voted, weight := bits.NewBitArray(len(cast)), int64(0)
	for _, step := range steps {
		for _, t := range s.Votes {
			for i := 0; t.Step == step && i < len(cast); i++ {
				if cast[i] == nil && t.Voters.Has(i) {
					cast[i] = vote(source.Event{
						Time: s.Start, Height: s.Height, Round: s.Round, Step: step, Block: t.Block, Member: i, Address: s.Committee.Address(i),
					})
					voted.SetIndex(i, true)
					weight += s.Committee.Member(i).Weight
				}
			}
		}
	}
	for _, v := range cast {
		votes = append(votes, v.String())
	}
	total := s.Committee.TotalWeight()
	return votes, fmt.Sprintf("%s %d/%d = %.2f", voted, weight, total, float64(weight)/float64(total))
}

// vote converts a vote. A BA vote becomes a precommit for nil, since it gives up on its round. If it named
// the kept block, a quorum of them would look like a decision.
func vote(e source.Event) *cmttypes.Vote {
	v := &cmttypes.Vote{
		Type: cmtproto.PrecommitType, Height: e.Height, Round: int32(e.Round), Timestamp: e.Time,
		ValidatorAddress: e.Address[:], ValidatorIndex: int32(e.Member), Signature: e.Signature[:],
	}
	if e.Step == wire.StepGC1 {
		v.Type = cmtproto.PrevoteType
	}
	if e.Step != wire.StepBA {
		v.BlockID = BlockID(e.Block)
	}
	return v
}

// ConsensusEvent returns the data of a NewRound, CompleteProposal or Vote event.
func ConsensusEvent(e source.Event) ([]byte, error) {
	switch round := int32(e.Round); e.Kind {
	case cmttypes.EventNewRound:
		return cmtjson.Marshal(cmttypes.EventDataNewRound{Height: e.Height, Round: round, Step: StepNewRound.name(), Proposer: unknownProposer()})
	case cmttypes.EventCompleteProposal:
		return cmtjson.Marshal(cmttypes.EventDataCompleteProposal{Height: e.Height, Round: round, Step: StepPropose.name(), BlockID: BlockID(e.Block)})
	}
	cast := vote(e)
	if e.Step == wire.StepBA {
		// It may follow the member's GC2 vote, and two precommits in a round would look like signing twice.
		cast.Type, cast.BlockID = cmtproto.UnknownType, BlockID(e.Block)
	}
	type extra struct {
		Step  string            `json:"step"`
		Block cmtbytes.HexBytes `json:"block_hash"`
	}
	return event(cmttypes.EventVote, struct {
		Vote  *cmttypes.Vote
		Extra extra `json:"shardmint"`
	}{cast, extra{e.Step.String(), e.Block.Bytes()}})
}

// RoundStateEvent returns the data of NewRoundStep, Polka and the other events that only name a step.
func RoundStateEvent(height int64, round uint32, step Step) ([]byte, error) {
	return cmtjson.Marshal(cmttypes.EventDataRoundState{Height: height, Round: int32(round), Step: step.name()})
}
