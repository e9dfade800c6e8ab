// Package seating draws seats among miners in proportion to their power, and tells how likely an
// attacker is to draw enough of them. A draw is part of the protocol: the same registry and seed
// give the same seats on every machine and in every version.
package seating

import (
	"bytes"
	"encoding/binary"
	"math/bits"
	"slices"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
)

// Miner is an entry of the registry.
type Miner struct {
	Key   crypto.PublicKey
	Power int64
}

// FirstSeed returns the seed of the draw at genesis.
func FirstSeed(chainID string, registry []Miner) crypto.Hash {
	encoding := canon.For("first-seed").Text(chainID).Uint32(uint32(len(registry)))
	for _, m := range byKey(registry) {
		encoding = encoding.Fixed(m.Key[:]).Int64(m.Power)
	}
	return encoding.Sum()
}

// Draw returns the holder of each seat. The registry, in any order, must have at least one miner,
// distinct keys, and positive powers whose sum fits an int64.
//
// It is systematic sampling: the miners are laid along a line in random order, each as long as its
// power, and the seats fall on the line at equal steps from a random start. So a miner gets its
// exact share of the seats rounded up or down, and exactly that share on average.
func Draw(registry []Miner, seats int, seed crypto.Hash) []crypto.PublicKey {
	random := &stream{seed: seed}
	line := byKey(registry)
	shuffle(random, line)
	var total uint64
	for _, m := range line {
		total += uint64(m.Power)
	}

	holders := make([]crypto.PublicKey, seats)
	start := random.below(total)
	at, end := 0, uint64(line[0].Power)
	for seat := range holders {
		// The seat falls at (start + seat × total) ÷ seats, which needs 128 bits on the way.
		high, low := bits.Mul64(uint64(seat), total)
		low, carry := bits.Add64(low, start, 0)
		point, _ := bits.Div64(high+carry, low, uint64(seats))
		for point >= end {
			at++
			end += uint64(line[at].Power)
		}
		holders[seat] = line[at].Key
	}
	// A large miner's seats are neighbours on the line, and would otherwise fill one shard.
	shuffle(random, holders)
	return holders
}

func byKey(registry []Miner) []Miner {
	return slices.SortedFunc(slices.Values(registry), func(a, b Miner) int { return bytes.Compare(a.Key[:], b.Key[:]) })
}

// stream is SHA-256 in counter mode. Package math/rand is not used because its algorithms may
// change with Go.
type stream struct {
	seed    crypto.Hash
	counter uint64
}

// below returns a uniform number less than n.
func (s *stream) below(n uint64) uint64 {
	// The lowest 2⁶⁴ mod n values are thrown away, which leaves a multiple of n.
	for surplus := -n % n; ; {
		sum := canon.For("draw").Hash(s.seed).Uint64(s.counter).Sum()
		s.counter++
		if v := binary.BigEndian.Uint64(sum[:]); v >= surplus {
			return v % n
		}
	}
}

func shuffle[T any](random *stream, items []T) {
	for i := len(items) - 1; i > 0; i-- {
		j := random.below(uint64(i + 1))
		items[i], items[j] = items[j], items[i]
	}
}
