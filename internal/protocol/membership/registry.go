package membership

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"slices"

	abci "github.com/cometbft/cometbft/abci/types"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/wire"
)

// MaxMiners bounds the registry.
const MaxMiners = 1 << 16

// Miner is an entry of the registry.
type Miner struct {
	Key   crypto.PublicKey
	Power int64
	// Since is the height of the block that registered it, or zero for genesis.
	Since int64
}

// Registry is the validator set of shard 0's application, in the order of its keys.
type Registry []Miner

func compareKeys(a, b crypto.PublicKey) int { return bytes.Compare(a[:], b[:]) }

func (r Registry) sorted() Registry {
	slices.SortFunc(r, func(a, b Miner) int { return compareKeys(a.Key, b.Key) })
	return r
}

func (r Registry) find(key crypto.PublicKey) (index int, found bool) {
	return slices.BinarySearchFunc(r, key, func(m Miner, key crypto.PublicKey) int { return compareKeys(m.Key, key) })
}

// Power returns a miner's power, which is zero if it is not registered.
func (r Registry) Power(key crypto.PublicKey) int64 {
	if i, found := r.find(key); found {
		return r[i].Power
	}
	return 0
}

// TotalPower returns the power of all miners.
func (r Registry) TotalPower() (total int64) {
	for _, m := range r {
		total += m.Power
	}
	return total
}

// without returns the miners that the other registry lacks.
func (r Registry) without(other Registry) Registry {
	return slices.DeleteFunc(slices.Clone(r), func(m Miner) bool { return other.Power(m.Key) > 0 })
}

func (r Registry) addresses() map[crypto.Address]bool {
	addresses := make(map[crypto.Address]bool, len(r))
	for _, m := range r {
		addresses[m.Key.Address()] = true
	}
	return addresses
}

// Update returns the registry after a block's validator updates, under CometBFT's rules.
func (r Registry) Update(updates []abci.ValidatorUpdate, height int64) (Registry, error) {
	updated := make(map[crypto.PublicKey]bool, len(updates))
	next := slices.Clone(r)
	for _, update := range updates {
		key, err := keyOf(update)
		if err != nil {
			return nil, err
		}
		index, registered := r.find(key)
		switch {
		case updated[key]:
			return nil, fmt.Errorf("validator %s is updated twice", key.Address())
		case update.Power < 0:
			return nil, fmt.Errorf("validator %s is given the negative power %d", key.Address(), update.Power)
		case registered:
			next[index].Power = update.Power
		case update.Power == 0:
			return nil, fmt.Errorf("validator %s is removed but is not in the set", key.Address())
		default:
			next = append(next, Miner{key, update.Power, height})
		}
		updated[key] = true
	}
	next = slices.DeleteFunc(next, func(m Miner) bool { return m.Power == 0 }).sorted()
	if err := next.check(); err != nil {
		return nil, err
	}
	return next, nil
}

func keyOf(update abci.ValidatorUpdate) (key crypto.PublicKey, err error) {
	switch raw := update.PubKey.GetEd25519(); {
	case len(raw) == len(key):
		return crypto.PublicKey(raw), nil
	case raw != nil:
		return key, fmt.Errorf("a validator's ed25519 key has %d bytes, not %d", len(raw), len(key))
	case update.PubKey.Sum == nil:
		return key, errors.New("a validator has no key")
	}
	return key, fmt.Errorf("a validator's key is of type %T; only ed25519 keys are supported", update.PubKey.Sum)
}

func (r Registry) check() error {
	if len(r) == 0 {
		return errors.New("the validator set would be empty")
	}
	if len(r) > MaxMiners {
		return fmt.Errorf("the validator set would have %d members; the limit is %d", len(r), MaxMiners)
	}
	var total int64
	for _, m := range r {
		if m.Power <= 0 || m.Power > wire.MaxTotalWeight-total {
			return fmt.Errorf("the validators' total power would overflow the limit of %d", int64(wire.MaxTotalWeight))
		}
		total += m.Power
	}
	return nil
}

// Differences names each way in which an application's validators are not the registry's.
func (r Registry) Differences(validators []abci.ValidatorUpdate) error {
	theirs, err := Registry(nil).Update(validators, 0)
	if err != nil {
		return err
	}
	var found []error
	for _, m := range r {
		if power := theirs.Power(m.Key); power != m.Power {
			found = append(found, fmt.Errorf("%s has power %d in genesis and %d in the answer", m.Key.Address(), m.Power, power))
		}
	}
	for _, m := range theirs {
		if r.Power(m.Key) == 0 {
			found = append(found, fmt.Errorf("%s is not in genesis and has power %d in the answer", m.Key.Address(), m.Power))
		}
	}
	return errors.Join(found...)
}

// strongest returns at most n miners, by descending power.
func (r Registry) strongest(n int) Registry {
	byPower := slices.Clone(r)
	slices.SortStableFunc(byPower, func(a, b Miner) int { return cmp.Compare(b.Power, a.Power) })
	return byPower[:min(n, len(r))]
}

// Encode returns the bytes whose hash shard 0's header commits to.
func (r Registry) Encode() []byte {
	return canon.AppendList(canon.For("registry"), r, func(b canon.Bytes, m Miner) canon.Bytes {
		return b.Fixed(m.Key[:]).Int64(m.Power).Int64(m.Since)
	})
}

// DecodeRegistry is the inverse of Encode.
func DecodeRegistry(data []byte) (Registry, error) {
	in := canon.Read("registry", data)
	r := Registry(canon.ReadList(in, MaxMiners, func(in *canon.Reader) Miner { return Miner{readKey(in), in.Int64(), in.Int64()} }))
	for i := 1; i < len(r); i++ {
		if compareKeys(r[i-1].Key, r[i].Key) >= 0 {
			in.Fail(errors.New("the registry's keys are not in order"))
		}
	}
	if len(r) > 0 { // Shards other than 0 store an empty one.
		in.Fail(r.check())
	}
	return r, in.End()
}

func readKey(in *canon.Reader) (key crypto.PublicKey) {
	in.Fixed(key[:])
	return key
}
