// Package sigcache remembers the outcome of signature checks, for a process in which many nodes
// check the same signatures. Only the simulation enables it. A check is a pure function, so sharing
// outcomes changes no node's behaviour.
package sigcache

import (
	"crypto/sha256"
	"encoding/binary"
	"sync"
	"sync/atomic"

	lru "github.com/hashicorp/golang-lru/v2"
)

const size = 1 << 16

type key [sha256.Size]byte

// outcome lets the nodes that want one check at the same moment wait for the first.
type outcome struct {
	once  sync.Once
	valid bool
}

var outcomes atomic.Pointer[lru.Cache[key, *outcome]]

// Enable switches the cache on, for the whole process.
func Enable() {
	cache, _ := lru.New[key, *outcome](size) // Only a size below 1 fails.
	outcomes.Store(cache)
}

// Enabled reports whether Check may be called.
func Enabled() bool { return outcomes.Load() != nil }

// Check returns what verify returns, or has returned for the same inputs.
func Check(verify func() bool, inputs ...[]byte) bool {
	hash := sha256.New()
	for _, input := range inputs {
		hash.Write(binary.BigEndian.AppendUint64(nil, uint64(len(input))))
		hash.Write(input)
	}
	o := new(outcome)
	if earlier, found, _ := outcomes.Load().PeekOrAdd(key(hash.Sum(nil)), o); found {
		o = earlier
	}
	o.once.Do(func() { o.valid = verify() })
	return o.valid
}
