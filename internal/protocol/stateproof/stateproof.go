// Package stateproof puts the built-in applications' state proofs in a query's answer, and checks
// them against an application hash.
package stateproof

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	cmtcrypto "github.com/cometbft/cometbft/proto/tendermint/crypto"
	ics23 "github.com/cosmos/ics23/go"
)

// OpType names an ICS-23 commitment proof under ics23.SmtSpec, as the Cosmos SDK does.
const OpType = "ics23:smt"

// Ops wraps the proof about key for a query's answer.
func Ops(key []byte, proof *ics23.CommitmentProof) (*cmtcrypto.ProofOps, error) {
	data, err := proof.Marshal()
	if err != nil {
		return nil, fmt.Errorf("encode the proof: %w", err)
	}
	return &cmtcrypto.ProofOps{Ops: []cmtcrypto.ProofOp{{Type: OpType, Key: key, Data: data}}}, nil
}

// Verify returns nil if ops proves that key has this value in the state with this hash, or that
// it has none if value is empty. The state after height h has its hash in header h+1.
func Verify(ops *cmtcrypto.ProofOps, appHash, key, value []byte) error {
	if ops == nil || len(ops.Ops) == 0 {
		return errors.New("the answer has no proof")
	}
	op := ops.Ops[0]
	if len(ops.Ops) != 1 || op.Type != OpType {
		return fmt.Errorf("the proof has %d steps and begins with one of type %.40q; only a single %q can be checked", len(ops.Ops), op.Type, OpType)
	}
	if !bytes.Equal(op.Key, key) {
		return errors.New("the proof is about another key")
	}
	var proof ics23.CommitmentProof
	if err := proof.Unmarshal(op.Data); err != nil {
		return fmt.Errorf("the proof is malformed: %w", err)
	}
	if err := verify(&proof, appHash, key, value); err != nil {
		return fmt.Errorf("the proof does not hold for application hash %X: %w", appHash, err)
	}
	return nil
}

func verify(proof *ics23.CommitmentProof, root, key, value []byte) (err error) {
	// The library panics on some pairs of paths, and the proof comes from a stranger.
	defer func() {
		if r := recover(); r != nil {
			err = fmt.Errorf("it is malformed: %v", r)
		}
	}()
	presence, absence := proof.GetExist(), proof.GetNonexist()
	switch {
	case len(value) > 0 && presence != nil:
		return presence.Verify(ics23.SmtSpec, root, key, value)
	case len(value) > 0:
		return errors.New("it is no proof of presence")
	case absence == nil:
		return errors.New("it is no proof of absence")
	case bytes.Equal(root, make([]byte, sha256.Size)):
		return nil // the empty state
	}
	return absence.Verify(ics23.SmtSpec, root, key)
}
