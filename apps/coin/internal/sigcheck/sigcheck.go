// Package sigcheck verifies ed25519 signatures in batches, on all cores, and remembers the valid
// ones, so that a node verifies each once however often it meets it.
//
// It follows ZIP-215, under which a signature is valid in a batch exactly if it is valid alone.
// Nodes cut their batches differently, so any other rule would let one signature split them.
package sigcheck

import (
	"crypto/sha256"
	"runtime"
	"slices"
	"sync"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"golang.org/x/sync/errgroup"
)

const (
	// A smaller batch is not worth a core of its own; a larger one is hardly cheaper a signature,
	// and one bad signature has all of it checked again singly.
	minBatch = 128
	maxBatch = 1024
	// generation is half of the most that a Checker remembers, and more than a full mempool.
	generation = 1 << 17
)

// Claim is that Key signed Message.
type Claim struct {
	Key       [ed25519.PublicKeySize]byte
	Signature [ed25519.SignatureSize]byte
	Message   []byte
}

type claimID = [sha256.Size]byte

func (c *Claim) id() claimID {
	var buffer [512]byte
	return sha256.Sum256(append(append(append(buffer[:0], c.Key[:]...), c.Signature[:]...), c.Message...))
}

// Checker is ready to use at its zero value, and safe for concurrent use.
type Checker struct {
	mu           sync.Mutex
	newer, older map[claimID]struct{}
}

// Check reports which claims hold, and remembers those.
func (c *Checker) Check(claims []Claim) []bool { return c.check(claims, true) }

// CheckLast is Check for claims that will not be met again, which it forgets.
func (c *Checker) CheckLast(claims []Claim) []bool { return c.check(claims, false) }

func (c *Checker) check(claims []Claim, remember bool) []bool {
	ids, valid := make([]claimID, len(claims)), make([]bool, len(claims))
	for i := range claims {
		ids[i] = claims[i].id()
	}
	var unknown []int
	c.mu.Lock()
	for i, id := range ids {
		if _, valid[i] = c.newer[id]; !valid[i] {
			_, valid[i] = c.older[id]
		}
		if !valid[i] {
			unknown = append(unknown, i)
		} else if !remember {
			delete(c.newer, id)
			delete(c.older, id)
		}
	}
	c.mu.Unlock()

	verifyAll(claims, unknown, valid)
	if remember {
		c.mu.Lock()
		defer c.mu.Unlock()
		for _, i := range unknown {
			if valid[i] {
				c.add(ids[i])
			}
		}
	}
	return valid
}

func (c *Checker) add(id claimID) {
	if c.newer == nil || len(c.newer) >= generation {
		c.newer, c.older = map[claimID]struct{}{}, c.newer
	}
	c.newer[id] = struct{}{}
}

// verifyAll sets valid[i] for each i in which.
func verifyAll(claims []Claim, which []int, valid []bool) {
	cores := runtime.GOMAXPROCS(0)
	batches := max(min(cores, len(which)/minBatch), (len(which)+maxBatch-1)/maxBatch)
	if batches <= 1 {
		verifyBatch(claims, which, valid)
		return
	}
	var group errgroup.Group
	group.SetLimit(cores)
	for batch := range slices.Chunk(which, (len(which)+batches-1)/batches) {
		group.Go(func() error {
			verifyBatch(claims, batch, valid)
			return nil
		})
	}
	_ = group.Wait() // no task fails
}

func verifyBatch(claims []Claim, which []int, valid []bool) {
	options := &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215}
	if len(which) == 1 {
		c := &claims[which[0]]
		valid[which[0]] = ed25519.VerifyWithOptions(c.Key[:], c.Message, c.Signature[:], options)
		return
	}
	// Expanding a key pays only if it is used again.
	verifier := ed25519.NewBatchVerifierWithCapacity(len(which)).ForceNoPublicKeyExpansion()
	for _, i := range which {
		c := &claims[i]
		verifier.AddWithOptions(c.Key[:], c.Message, c.Signature[:], options)
	}
	_, each := verifier.Verify(nil)
	for n, i := range which {
		valid[i] = each[n]
	}
}
