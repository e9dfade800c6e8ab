// Package sigcheck verifies ed25519 signatures in batches, on all cores, and remembers the valid
// ones, so that a node verifies each once however often it meets it.
//
// It follows ZIP-215, under which a signature is valid in a batch exactly if it is valid alone.
// Nodes cut their batches differently, so any other rule would let one signature split them.
package sigcheck

import (
	"runtime"

	"github.com/oasisprotocol/curve25519-voi/primitives/ed25519"
	"golang.org/x/sync/errgroup"
)

const (
	// A smaller batch is not worth a core of its own; a larger one is hardly cheaper a signature,
	// and one bad signature has all of it checked again singly.
	minBatch = 128
	maxBatch = 1024
)

// Claim is that Key signed Message.
type Claim struct {
	Key       [ed25519.PublicKeySize]byte
	Signature [ed25519.SignatureSize]byte
	Message   []byte
}

// Verify reports which claims hold.
func Verify(claims []Claim) []bool {
	valid, cores := make([]bool, len(claims)), runtime.GOMAXPROCS(0)
	batches := max(min(cores, len(claims)/minBatch), (len(claims)+maxBatch-1)/maxBatch)
	if batches <= 1 {
		verifyBatch(claims, valid)
		return valid
	}
	var group errgroup.Group
	group.SetLimit(cores)
	for i := range batches {
		from, to := i*len(claims)/batches, (i+1)*len(claims)/batches
		group.Go(func() error {
			verifyBatch(claims[from:to], valid[from:to])
			return nil
		})
	}
	_ = group.Wait() // no task fails
	return valid
}

func verifyBatch(claims []Claim, valid []bool) {
	options := &ed25519.Options{Verify: ed25519.VerifyOptionsZIP_215}
	if len(claims) <= 1 {
		for i, c := range claims {
			valid[i] = ed25519.VerifyWithOptions(c.Key[:], c.Message, c.Signature[:], options)
		}
		return
	}
	// Expanding a key pays only if it is used again.
	verifier := ed25519.NewBatchVerifierWithCapacity(len(claims)).ForceNoPublicKeyExpansion()
	for i := range claims {
		c := &claims[i]
		verifier.AddWithOptions(c.Key[:], c.Message, c.Signature[:], options)
	}
	_, each := verifier.Verify(nil)
	copy(valid, each)
}
