package mempool

import "time"

// retryAfter is how long gossip of a transaction that failed in a block is refused as a late copy. After
// that it is taken for a resubmission, which CometBFT allows too.
const retryAfter = 2 * time.Second

// recent remembers at least the last size committed transactions, in two generations: when the
// newer is full the older is dropped whole, which costs far less than a list of uses.
type recent struct {
	size int
	// The value is when the transaction failed, or zero if it succeeded.
	newer, older map[fingerprint]monoTime
}

func newRecent(size int) *recent {
	return &recent{size: size, newer: map[fingerprint]monoTime{}, older: map[fingerprint]monoTime{}}
}

func (r *recent) add(tx fingerprint, succeeded bool, now monoTime) {
	if r.size == 0 {
		return
	}
	// Whatever the order, one success counts: if a replay of it fails, a third copy must still be refused.
	if !succeeded {
		failed, known := r.find(tx)
		succeeded = known && failed == 0
	}
	if len(r.newer) >= r.size {
		r.newer, r.older = r.older, r.newer
		clear(r.newer)
	}
	if succeeded {
		r.newer[tx] = 0
	} else {
		r.newer[tx] = now
	}
}

func (r *recent) find(tx fingerprint) (failed monoTime, known bool) {
	if failed, known = r.newer[tx]; !known {
		failed, known = r.older[tx]
	}
	return failed, known
}

func (r *recent) refuses(tx fingerprint, own bool, now monoTime) bool {
	failed, known := r.find(tx)
	return known && (failed == 0 || !own && now.since(failed) < retryAfter)
}
