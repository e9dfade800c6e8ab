package membership

import (
	"slices"

	"github.com/shardmint/shardmint/crypto"
)

// formerMiner has left the registry, and evidence against it may still come.
type formerMiner struct {
	key   crypto.PublicKey
	power int64
	// released is the height of the block that released it, or zero. Once evidence of that height
	// has expired, so has all evidence against the miner, and it is forgotten.
	released int64
}

// formerAfter returns the former miners once the registry has become next. An application that asks
// for no releases would grow them for ever, so only the latest MaxMiners are kept.
func (r *Record) formerAfter(next Registry) []formerMiner {
	former := slices.DeleteFunc(slices.Clone(r.former), func(f formerMiner) bool { return next.Power(f.key) > 0 })
	for _, m := range r.Registry.without(next) {
		former = append(former, formerMiner{key: m.Key, power: m.Power})
	}
	return former[max(0, len(former)-MaxMiners):]
}

// lastPower returns a miner's power in the registry, or else the power with which it left.
func (r *Record) lastPower(miner crypto.PublicKey) int64 {
	if i := slices.IndexFunc(r.former, func(f formerMiner) bool { return f.key == miner }); i >= 0 {
		return r.former[i].power
	}
	return r.Registry.Power(miner)
}
