package comet

import (
	"fmt"
	"time"

	cmtbytes "github.com/cometbft/cometbft/libs/bytes"
	cmtjson "github.com/cometbft/cometbft/libs/json"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/consensus"
	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// CometBFT's numbers for the steps of a round that are nearest to Shardmint's.
const (
	stepNewHeight     = 1
	stepPropose       = 3
	stepPrevote       = 4
	stepPrecommit     = 6
	stepPrecommitWait = 7
	stepCommit        = 8
)

func stepNumber(s consensus.Snapshot) uint8 {
	switch {
	case s.Decided:
		return stepCommit
	case s.Step == wire.StepPropose:
		return stepPropose
	case s.Step == wire.StepGC1:
		return stepPrevote
	case s.Step == wire.StepGC2:
		return stepPrecommit
	case s.Step == wire.StepBA:
		return stepPrecommitWait
	}
	return stepNewHeight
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
	Height     int64                 `json:"height"`
	Round      uint32                `json:"round"`
	Step       uint8                 `json:"step"`
	Start      time.Time             `json:"start_time"`
	Validators cmttypes.ValidatorSet `json:"validators"`
	Proposal   cmtbytes.HexBytes     `json:"proposal_block_hash"`
	Locked     cmtbytes.HexBytes     `json:"locked_block_hash"`
	Valid      cmtbytes.HexBytes     `json:"valid_block_hash"`
	Votes      []roundVotes          `json:"votes"`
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
func RoundState(s consensus.Snapshot, full bool) ([]byte, error) {
	extra := roundExtra{Voting: s.Voting, Decided: s.Decided, Waiting: s.Waiting, Missing: []cmtbytes.HexBytes{}, Tallies: []tally{}}
	for _, address := range s.Missing {
		extra.Missing = append(extra.Missing, address[:])
	}
	for _, t := range s.Votes {
		extra.Tallies = append(extra.Tallies, tally{t.Step.String(), t.Block.Bytes(), t.Weight, t.Voters})
	}
	votes, leader := []roundVotes{}, cmttypes.ValidatorInfo{Index: -1}
	validators := cmttypes.ValidatorSet{Validators: []*cmttypes.Validator{}}
	if s.Committee != nil {
		extra.Step = s.Step.String()
		v := roundVotes{Round: s.Round}
		v.Prevotes, v.PrevoteBits = describeVotes(s, wire.StepGC1)
		v.Precommits, v.PrecommitBits = describeVotes(s, wire.StepGC2)
		votes = append(votes, v)
		for _, member := range s.Committee.Members() {
			validators.Validators = append(validators.Validators, Validator(member.Key, member.Weight))
		}
		if index, ok := s.Committee.IndexOf(s.Leader); ok {
			leader, validators.Proposer = cmttypes.ValidatorInfo{Address: s.Leader[:], Index: int32(index)}, validators.Validators[index]
		}
	}
	proposal, kept, graded := s.Proposal.Bytes(), s.Kept.Bytes(), s.Graded.Bytes()
	if full {
		return With(roundDump{s.Height, s.Round, stepNumber(s), s.Start, validators, proposal, kept, graded, votes}, extra)
	}
	place := fmt.Sprintf("%d/%d/%d", s.Height, s.Round, stepNumber(s))
	return With(roundSummary{place, s.Start, proposal, kept, graded, votes, leader}, extra)
}

// describeVotes writes one step's votes in the notation that CometBFT's monitors parse.
func describeVotes(s consensus.Snapshot, step wire.Step) (votes []string, summary string) {
	var bits []byte
	var weight int64
	for i, member := range s.Committee.Members() {
		vote, bit := "nil-Vote", byte('_')
		for _, t := range s.Votes {
			if address := s.Committee.Address(i); t.Step == step && t.Voters.Has(i) {
				vote, bit = fmt.Sprintf("Vote{%d:%X %d/%02d/%s(%s) %X}", i, address[:6], s.Height, s.Round, voteType(step), step, t.Block[:6]), 'x'
				weight += member.Weight
				break
			}
		}
		votes, bits = append(votes, vote), append(bits, bit)
	}
	total := s.Committee.TotalWeight()
	return votes, fmt.Sprintf("BA{%d:%s} %d/%d = %.2f", len(bits), bits, weight, total, float64(weight)/float64(total))
}

// ConsensusEvent returns the data of a NewRound, CompleteProposal or Vote event.
func ConsensusEvent(e consensus.Event) ([]byte, error) {
	round, who := int32(e.Round), cmttypes.ValidatorInfo{Index: int32(e.Member)}
	if e.Address != (crypto.Address{}) {
		who.Address = e.Address[:]
	}
	switch e.Kind {
	case consensus.EventNewRound:
		return cmtjson.Marshal(cmttypes.EventDataNewRound{Height: e.Height, Round: round, Step: "RoundStepNewRound", Proposer: who})
	case consensus.EventCompleteProposal:
		return cmtjson.Marshal(cmttypes.EventDataCompleteProposal{Height: e.Height, Round: round, Step: "RoundStepPropose", BlockID: BlockID(e.Block)})
	}
	return cmtjson.Marshal(cmttypes.EventDataVote{Vote: &cmttypes.Vote{
		Type: voteType(e.Step), Height: e.Height, Round: round, BlockID: BlockID(e.Block), Timestamp: e.Time,
		ValidatorAddress: who.Address, ValidatorIndex: who.Index, Signature: e.Signature[:],
	}})
}
