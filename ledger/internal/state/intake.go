package state

import (
	"errors"
	"fmt"

	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/internal/protocol/membership"
)

// Intake is the part of a block that brings in data from outside the shard, other than transactions and
// evidence.
type Intake struct {
	// Proofs show that the block's cross-shard messages were sent.
	Proofs     []byte
	Membership membership.Intake
}

// Encode returns the block's Intake field, which is empty if there is nothing.
func (in Intake) Encode() []byte {
	part := in.Membership.Encode()
	if len(in.Proofs)+len(part) == 0 {
		return nil
	}
	return canon.For("block intake").Sized(in.Proofs).Sized(part)
}

// DecodeIntake is the inverse of Encode.
func DecodeIntake(data []byte) (intake Intake, err error) {
	if len(data) == 0 {
		return intake, nil
	}
	in := canon.Read("block intake", data)
	proofs, part := in.Sized(), in.Sized()
	if len(proofs)+len(part) == 0 {
		in.Fail(errors.New("an empty intake has no bytes"))
	}
	intake.Proofs = proofs
	intake.Membership, err = membership.DecodeIntake(part)
	in.Fail(err)
	if err := in.End(); err != nil {
		return Intake{}, fmt.Errorf("malformed intake: %w", err)
	}
	return intake, nil
}
