// Package validators mirrors the validator set inside an application, so that it can refuse a
// change that would make the node halt.
package validators

import (
	"bytes"
	"crypto/ed25519"
	"encoding/binary"
	"errors"
	"fmt"
	"maps"
	"math"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"
)

const (
	// MaxTotalPower is the most that the powers of a set may add up to, as in CometBFT.
	MaxTotalPower = math.MaxInt64 / 8
	// maxCommittee bounds the set of a single shard, where every validator has a seat.
	maxCommittee = 1024
	maxRegistry  = 8192
	entryBytes   = ed25519.PublicKeySize + 8
)

// Key is a validator's ed25519 public key.
type Key = [ed25519.PublicKeySize]byte

// Set is the power of each validator, which is always positive.
type Set map[Key]int64

// FromGenesis returns the set that InitChain was given.
func FromGenesis(updates []abci.ValidatorUpdate) (Set, error) {
	set := Set{}
	for i, u := range updates {
		key := u.PubKey.GetEd25519()
		if len(key) != len(Key{}) || u.Power <= 0 {
			return nil, fmt.Errorf("validator %d of genesis needs an ed25519 key and a positive power", i)
		}
		set[Key(key)] = u.Power
	}
	return set, nil
}

// Check returns an error if the node of a network with this many shards could not take the change.
// Power 0 removes a validator.
func (s Set) Check(key Key, power int64, shards uint32) error {
	limit := maxRegistry
	if shards == 1 {
		limit = maxCommittee
	}
	var others int64
	for k, p := range s {
		if k != key {
			others += p
		}
	}
	switch known := s[key] > 0; {
	case power < 0:
		return errors.New("a power cannot be negative")
	case power == 0 && !known:
		return errors.New("there is no such validator to remove")
	case power == 0 && len(s) == 1:
		return errors.New("the last validator cannot be removed; add another first")
	case !known && len(s) >= limit:
		return fmt.Errorf("there are %d validators already, which is the limit", len(s))
	case power > MaxTotalPower-others:
		return fmt.Errorf("the total power would be above the limit of %d", int64(MaxTotalPower))
	}
	return nil
}

// Put makes a change that has passed Check.
func (s Set) Put(key Key, power int64) {
	if power == 0 {
		delete(s, key)
	} else {
		s[key] = power
	}
}

// UpdatesSince returns what turns old into s. A node takes one update a validator in each block,
// and no removal of one that came and went within it.
func (s Set) UpdatesSince(old Set) []abci.ValidatorUpdate {
	either := Set{}
	maps.Copy(either, old)
	maps.Copy(either, s)
	var updates []abci.ValidatorUpdate
	for _, key := range either.keys() {
		if s[key] != old[key] {
			updates = append(updates, abci.Ed25519ValidatorUpdate(key[:], s[key]))
		}
	}
	return updates
}

func (s Set) keys() []Key {
	return slices.SortedFunc(maps.Keys(s), func(a, b Key) int { return bytes.Compare(a[:], b[:]) })
}

// Append encodes the set: each key in ascending order, followed by its power in 8 big-endian bytes.
func (s Set) Append(b []byte) []byte {
	for _, key := range s.keys() {
		b = binary.BigEndian.AppendUint64(append(b, key[:]...), uint64(s[key]))
	}
	return b
}

// Decode is the inverse of Append.
func Decode(b []byte) (Set, error) {
	if len(b)%entryBytes != 0 {
		return nil, errors.New("the stored validator set is malformed")
	}
	set := make(Set, len(b)/entryBytes)
	for entry := range slices.Chunk(b, entryBytes) {
		set[Key(entry)] = int64(binary.BigEndian.Uint64(entry[len(Key{}):]))
	}
	return set, nil
}
