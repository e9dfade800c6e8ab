// Package state is what a shard's ledger knows after a block, and how the next header commits to
// it. It does no I/O.
package state

import (
	"bytes"
	"errors"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
	cmttypes "github.com/cometbft/cometbft/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/protocol/membership"
	"github.com/shardmint/shardmint/internal/protocol/messaging/channel"
	"github.com/shardmint/shardmint/wire"
)

// State is a shard after the block at Height. It is never changed once shared.
type State struct {
	Height     int64
	AppVersion uint64
	AppHash    []byte
	// AppHashPending is set while AppHash is unknown: a classic application gives it only at Commit.
	AppHashPending bool
	Results        crypto.Hash
	// Params hold for the next block.
	Params     cmttypes.ConsensusParams
	Channels   channel.State
	Membership membership.State
}

// ledgerState is everything outside the application that affects what is valid next.
func (s State) ledgerState() canon.Bytes {
	return canon.For("ledger state").Sized(encodeParams(s.Params)).Sized(s.Channels.Encode()).Sized(s.Membership.Encode())
}

// Stamp writes into the next header what it commits to of this state.
func (s State) Stamp(h *wire.BlockHeader) {
	h.AppVersion, h.AppHash, h.Results = s.AppVersion, s.AppHash, s.Results
	h.Params, h.LedgerState = ParamsHash(s.Params), s.ledgerState().Sum()
	h.Channels, h.Mail = s.Channels.Root(), s.Channels.Mail()
	s.Membership.Stamp(h)
}

// CheckHeader returns an error that names the first thing in which the next header differs from
// this state.
func (s State) CheckHeader(h *wire.BlockHeader) error {
	var own wire.BlockHeader
	s.Stamp(&own)
	if h.AppVersion != own.AppVersion {
		return fmt.Errorf("the application's version after height %d is %d here but %d in the header", s.Height, own.AppVersion, h.AppVersion)
	}
	for _, field := range []struct {
		name         string
		here, theirs []byte
	}{
		{"the application hash", own.AppHash, h.AppHash},
		{"the hash of the results", own.Results[:], h.Results[:]},
		{"the hash of the consensus parameters", own.Params[:], h.Params[:]},
		{"the next committee", own.NextCommittee[:], h.NextCommittee[:]},
		{"the registry", own.Registry[:], h.Registry[:]},
		{"the plan", own.Plan[:], h.Plan[:]},
		{"the hash of the checkpoints", own.Checkpoints[:], h.Checkpoints[:]},
		{"the root of the cross-shard channels", own.Channels[:], h.Channels[:]},
		{"the set of shards with mail", own.Mail, h.Mail},
		{"the ledger state", own.LedgerState[:], h.LedgerState[:]},
	} {
		if !bytes.Equal(field.here, field.theirs) {
			return fmt.Errorf("%s after height %d is %X here but %X in the header", field.name, s.Height, field.here, field.theirs)
		}
	}
	return nil
}

// Encode returns the state without its membership record, which is stored apart.
func (s State) Encode() []byte {
	return canon.For("state").Int64(s.Height).Uint64(s.AppVersion).Sized(s.AppHash).Bool(s.AppHashPending).Hash(s.Results).Sized(s.ledgerState())
}

// Decode is the inverse of Encode.
func Decode(data []byte, record *membership.Record, channels channel.Params) (State, error) {
	outer := canon.Read("state", data)
	s := State{Height: outer.Int64(), AppVersion: outer.Uint64(), AppHash: outer.Sized(), AppHashPending: outer.Bool(), Results: outer.Hash()}
	in := canon.Read("ledger state", outer.Sized())
	var err error
	s.Params, err = decodeParams(in.Sized())
	in.Fail(err)
	s.Channels, err = channel.DecodeState(channels, in.Sized())
	in.Fail(err)
	s.Membership, err = membership.DecodeState(in.Sized(), record)
	in.Fail(err)
	outer.Fail(in.End())
	if err := outer.End(); err != nil {
		return State{}, fmt.Errorf("malformed ledger state: %w", err)
	}
	return s, nil
}

// ErrUnstorable is wrapped by the error for a state that Decode would refuse.
var ErrUnstorable = errors.New("it leads to a state that valid blocks cannot")

// CheckStorable returns an error unless the state, which follows previous, can be decoded again. A block or
// a snapshot of a hostile committee may lead to one that cannot, and the store would then appear damaged.
func (s State) CheckStorable(previous State, channels channel.Params) (err error) {
	record := s.Membership.Record
	if record.Hash() != previous.Membership.Hash() {
		record, err = membership.DecodeRecord(record.Encode())
	}
	if err == nil {
		_, err = Decode(s.Encode(), record, channels)
	}
	if err != nil {
		return fmt.Errorf("%w: %w", ErrUnstorable, err)
	}
	return nil
}

// ResultsHash is CometBFT's Merkle root over the fields of results that must be deterministic.
func ResultsHash(results []*abci.ExecTxResult) crypto.Hash {
	return crypto.MerkleRoot(len(results), func(buf []byte, i int) []byte {
		r := results[i]
		leaf := abci.ExecTxResult{Code: r.Code, Data: r.Data, GasWanted: r.GasWanted, GasUsed: r.GasUsed}
		size := leaf.Size()
		buf = slices.Grow(buf, size)[:len(buf)+size]
		_, _ = leaf.MarshalToSizedBuffer(buf) // It fails only for events, and there are none.
		return buf
	})
}
