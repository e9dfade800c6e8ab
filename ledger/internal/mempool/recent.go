package mempool

import (
	"time"

	"github.com/shardmint/shardmint/crypto"
)

// retryAfter is how long gossip of a transaction that failed in a block counts as an echo of the
// first attempt. After that it is someone trying again, which CometBFT allows too.
const retryAfter = 2 * time.Second

// recent remembers at least the last size committed transactions, in two generations: when the
// newer is full the older is dropped whole, which costs far less than a list of uses.
type recent struct {
	size         int
	newer, older map[crypto.Hash]failedAt
}

// failedAt is nanoseconds since 1970, or zero for a transaction that succeeded.
type failedAt int64

func newRecent(size int) *recent {
	return &recent{size: size, newer: map[crypto.Hash]failedAt{}, older: map[crypto.Hash]failedAt{}}
}

func (r *recent) add(hash crypto.Hash, succeeded bool, now time.Time) {
	if r.size == 0 {
		return
	}
	// Whatever the order, one success counts: a replay of it that fails must not open the door to a third.
	if !succeeded {
		at, known := r.find(hash)
		succeeded = known && at == 0
	}
	if len(r.newer) >= r.size {
		r.newer, r.older = r.older, r.newer
		clear(r.newer)
	}
	if succeeded {
		r.newer[hash] = 0
	} else {
		r.newer[hash] = failedAt(now.UnixNano())
	}
}

func (r *recent) find(hash crypto.Hash) (at failedAt, known bool) {
	if at, known = r.newer[hash]; !known {
		at, known = r.older[hash]
	}
	return at, known
}

func (r *recent) refuses(hash crypto.Hash, own bool, now time.Time) bool {
	at, known := r.find(hash)
	return known && (at == 0 || !own && now.Sub(time.Unix(0, int64(at))) < retryAfter)
}
