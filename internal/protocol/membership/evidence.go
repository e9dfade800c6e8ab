package membership

import (
	"errors"
	"fmt"
	"slices"
	"time"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

const (
	// maxOffences bounds what is remembered of one miner, which can make evidence against itself
	// for every height at which it sat.
	maxOffences = 16
	// Shard 0 records the checkpoints' heights this many times per maximum age of evidence; that record is
	// the evidence clock. Evidence then expires in the last sixteenth of its age, and never later.
	periodsPerAge = 16
)

// The reasons for which true evidence is refused.
var (
	ErrCommitted = errors.New("the offence is already committed")
	ErrExpired   = errors.New("the evidence is too old")
)

var errUndated = errors.New("the block does not date each piece of evidence")

// offence is committed evidence, remembered until it expires so that it counts once.
type offence struct {
	miner  crypto.PublicKey
	shard  uint32
	height int64
}

func offenceOf(e *wire.Evidence) offence { return offence{e.Miner, e.First.Shard, e.First.Height} }

// period is a closed period of the evidence clock: the checkpoints' heights at its last block.
type period struct {
	end     time.Time
	heights []int64
}

// CheckOffence returns an error unless e proves double signing by a member of that height's committee. It
// needs no state, so every node can call it before relaying.
func CheckOffence(chainID string, shards uint32, headers Headers, e *wire.Evidence) (OffenceTime, error) {
	shard, height := e.Place()
	if shard >= shards {
		return OffenceTime{}, fmt.Errorf("the evidence names shard %d of %d", shard, shards)
	}
	if err := e.Verify(chainID); err != nil {
		return OffenceTime{}, err
	}
	// The header of that very height is needed for its time, so evidence waits for the decision.
	if err := requireHeight(headers, shard, height); err != nil {
		return OffenceTime{}, err
	}
	committee, err := headers.Committee(shard, height)
	if err != nil {
		return OffenceTime{}, err
	}
	if !isMember(committee, e.Miner.Address()) {
		return OffenceTime{}, fmt.Errorf("miner %s had no seat in shard %d at height %d", e.Miner.Address(), shard, height)
	}
	header, err := headers.Header(shard, height)
	if err != nil {
		return OffenceTime{}, err
	}
	if shard != 0 {
		height = header.Anchor.Height
	}
	return OffenceTime{height, header.Time}, nil
}

// Fresh returns an error if e has expired or is already committed. Only shard 0's record can tell.
func (r *Record) Fresh(e *wire.Evidence) error {
	this, count := offenceOf(e), 0
	if int(this.shard) >= len(r.expired) {
		return fmt.Errorf("the evidence names shard %d, of which this ledger has no checkpoint", this.shard)
	}
	if this.height <= r.expired[this.shard] {
		return ErrExpired
	}
	for _, o := range r.offences {
		if o == this {
			return ErrCommitted
		}
		if o.miner == this.miner {
			count++
		}
	}
	if count >= maxOffences {
		return fmt.Errorf("%w, as are %d others of this miner", ErrCommitted, count)
	}
	return nil
}

func (s State) checkEvidence(rules Rules, headers Headers, e *wire.Evidence) (OffenceTime, error) {
	if err := s.Fresh(e); err != nil {
		return OffenceTime{}, err
	}
	return CheckOffence(rules.ChainID, rules.Shards, headers, e)
}

func (s State) verifyEvidence(rules Rules, headers Headers, evidence []*wire.Evidence, times []OffenceTime) error {
	if len(evidence) != len(times) {
		return errUndated
	}
	for i, e := range evidence {
		when, err := s.checkEvidence(rules, headers, e)
		if err != nil {
			return fmt.Errorf("evidence %d: %w", i, err)
		}
		if when.Height != times[i].Height || !when.Time.Equal(times[i].Time) {
			return fmt.Errorf("evidence %d is wrongly dated", i)
		}
		s = s.recordOffences(evidence[i : i+1])
	}
	return nil
}

// gatherEvidence takes evidence whatever its date. The offenders choose their own anchor, so to skip
// one that shard 0 has not reached would let them escape.
func (s State) gatherEvidence(rules Rules, offer Offer) (evidence []*wire.Evidence, times []OffenceTime) {
	for _, e := range offer.Evidence {
		if len(evidence) == wire.MaxBlockEvidence {
			break
		}
		if when, err := s.checkEvidence(rules, offer.Headers, e); err == nil {
			evidence, times = append(evidence, e), append(times, when)
			s = s.recordOffences([]*wire.Evidence{e})
		}
	}
	return evidence, times
}

// Misbehavior returns the evidence of the next block in ABCI's form. A miner that has left the
// registry has the power that it last had.
func (r *Record) Misbehavior(evidence []*wire.Evidence, in Intake) []abci.Misbehavior {
	var list []abci.Misbehavior
	for i, e := range evidence {
		address := e.Miner.Address()
		list = append(list, abci.Misbehavior{
			Type: abci.MisbehaviorType_DUPLICATE_VOTE, Validator: abci.Validator{Address: address[:], Power: r.lastPower(e.Miner)},
			Height: in.Occasions[i].Height, Time: in.Occasions[i].Time, TotalVotingPower: r.Registry.TotalPower(),
		})
	}
	return list
}

// MisbehaviorAt is Misbehavior as shard 0's application gets it, in the block of this height. A captured
// shard can certify an anchor that shard 0 has not reached, and the Cosmos SDK fails a block for such a height.
func (r *Record) MisbehaviorAt(height int64, evidence []*wire.Evidence, in Intake) []abci.Misbehavior {
	list := r.Misbehavior(evidence, in)
	for i := range list {
		list[i].Height = min(list[i].Height, height-1)
	}
	return list
}

func (s State) recordOffences(evidence []*wire.Evidence) State {
	if len(evidence) > 0 {
		next := *s.Record
		next.offences = slices.Clone(next.offences)
		for _, e := range evidence {
			next.offences = append(next.offences, offenceOf(e))
		}
		s.Record = &next
	}
	return s
}

// advanceClock moves shard 0's checkpoints and the evidence clock. Evidence ages from the first checkpoint
// that covers its height, so that of a stalled shard does not expire unseen.
func (s State) advanceClock(h *wire.BlockHeader, checkpoints []Checkpoint, age time.Duration) State {
	if h.Time.Sub(s.period) > age/periodsPerAge {
		closed := period{s.now, make([]int64, len(s.Checkpoints))}
		for shard, c := range s.Checkpoints {
			closed.heights[shard] = c.Height
		}
		closed.heights[0] = h.Height - 1
		next := *s.Record
		next.periods = append(slices.Clone(next.periods), closed)
		s.Record, s.period = &next, h.Time
	}
	for len(s.periods) > 0 && h.Time.Sub(s.periods[0].end) > age-age/periodsPerAge {
		next := *s.Record
		next.expired, next.periods = next.periods[0].heights, next.periods[1:]
		next.offences = slices.DeleteFunc(slices.Clone(next.offences), func(o offence) bool { return o.height <= next.expired[o.shard] })
		next.former = slices.DeleteFunc(slices.Clone(next.former), func(f formerMiner) bool { return 0 < f.released && f.released <= next.expired[0] })
		s.Record = &next
	}
	s.now, s.Checkpoints = h.Time, slices.Clone(s.Checkpoints)
	for _, c := range checkpoints {
		s.Checkpoints[c.Shard] = c.Pointer
	}
	return s
}
