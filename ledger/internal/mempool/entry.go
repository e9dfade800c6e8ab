package mempool

import (
	"hash/maphash"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// entry is a pending transaction. There are many, so it is kept small.
type entry struct {
	wire.Tx
	key  fingerprint
	gas  int64
	done Done // Until it is checked.
	// admitted is zero while the entry waits for its first check.
	admitted monoTime
	// lastGossiped is when the transaction last went over the network.
	lastGossiped monoTime
	own, removed bool
}

// fingerprint stands for a transaction's hash in maps, which it makes smaller and quicker. Each
// pool has a seed of its own, so nobody can aim at a collision. One by chance has odds of about
// 10⁻¹³ a transaction, and makes this node alone refuse it as a duplicate.
type fingerprint uint64

func (p *Pool) fingerprint(hash *crypto.Hash) fingerprint {
	return fingerprint(maphash.Bytes(p.seed, hash[:]))
}

// entry returns nil if the pool does not hold the transaction.
func (p *Pool) entry(hash *crypto.Hash) *entry {
	if e := p.entries[p.fingerprint(hash)]; e != nil && e.Hash == *hash {
		return e
	}
	return nil
}

// monoTime is a reading of the monotonic clock, in a third of the bytes of a time.Time.
type monoTime time.Duration

// clock reads monoTimes. It is set back a second, so that zero is in the past.
type clock struct{ origin time.Time }

func newClock() clock { return clock{time.Now().Add(-time.Second)} }

func (c clock) at(t time.Time) monoTime { return monoTime(t.Sub(c.origin)) }

func (m monoTime) since(earlier monoTime) time.Duration { return time.Duration(m - earlier) }
