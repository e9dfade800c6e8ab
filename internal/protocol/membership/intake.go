package membership

import (
	"errors"
	"time"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/wire"
)

// Limits on what one block takes in.
const (
	MaxAnnouncements = 32
	MaxReleases      = 32
)

// Intake is the membership part of a block's intake. Voters check it against other shards' headers, so that
// execution needs no headers.
type Intake struct {
	// Plan is the shard's part of the plan at the block's anchor, if that plan is new.
	Plan          *Excerpt
	Announcements []Announcement

	// Only shard 0 takes in the rest.

	// Checkpoints are those that move, in the order of their shards.
	Checkpoints []Checkpoint
	// Occasions holds the time of the offence for each piece of the block's evidence.
	Occasions []OffenceTime
	// Released are the miners that the block's reserved transactions release.
	Released []crypto.Address
}

// Checkpoint names a certified header of a shard.
type Checkpoint struct {
	Shard uint32
	wire.Pointer
}

// OffenceTime is when an offence took place, as shard 0's application is told: a height of shard 0, and a
// time.
type OffenceTime struct {
	Height int64
	Time   time.Time
}

// Occasion is the former name of [OffenceTime].
//
// Deprecated: Use [OffenceTime].
type Occasion = OffenceTime

// Urgent reports whether the intake is worth a block of its own.
func (in Intake) Urgent() bool {
	return len(in.Announcements)+len(in.Occasions)+len(in.Released) > 0
}

// Encode returns the intake, or nil if it is empty.
func (in Intake) Encode() []byte {
	if in.Plan == nil && len(in.Checkpoints) == 0 && !in.Urgent() {
		return nil
	}
	b := canon.For("roster intake").Bool(in.Plan != nil)
	if in.Plan != nil {
		b = appendSeats(canon.AppendList(b.Int64(in.Plan.Epoch), in.Plan.Shards, canon.Bytes.Hash), in.Plan.Seats)
	}
	b = canon.AppendList(b, in.Announcements, appendAnnouncement)
	b = canon.AppendList(b, in.Checkpoints, func(b canon.Bytes, c Checkpoint) canon.Bytes {
		return appendPointer(b.Uint32(c.Shard), c.Pointer)
	})
	b = canon.AppendList(b, in.Occasions, func(b canon.Bytes, o OffenceTime) canon.Bytes { return b.Int64(o.Height).Time(o.Time) })
	return canon.AppendList(b, in.Released, func(b canon.Bytes, a crypto.Address) canon.Bytes { return b.Fixed(a[:]) })
}

// DecodeIntake is the inverse of Encode.
func DecodeIntake(data []byte) (intake Intake, err error) {
	if len(data) == 0 {
		return intake, nil
	}
	in := canon.Read("roster intake", data)
	if in.Bool() {
		intake.Plan = &Excerpt{in.Int64(), canon.ReadList(in, wire.MaxShards, (*canon.Reader).Hash), readSeats(in, wire.MaxMembers)}
	}
	intake.Announcements = canon.ReadList(in, MaxAnnouncements, readAnnouncement)
	intake.Checkpoints = canon.ReadList(in, wire.MaxShards, func(in *canon.Reader) Checkpoint {
		return Checkpoint{in.Uint32(), readPointer(in)}
	})
	intake.Occasions = canon.ReadList(in, wire.MaxBlockEvidence, func(in *canon.Reader) OffenceTime { return OffenceTime{in.Int64(), in.Time()} })
	intake.Released = canon.ReadList(in, MaxReleases, readAddress)
	if intake.Encode() == nil {
		in.Fail(errors.New("an empty intake has no bytes"))
	}
	return intake, in.End()
}

// EncodeCheckpoints returns the bytes whose hash shard 0's header commits to.
func EncodeCheckpoints(checkpoints []wire.Pointer) []byte {
	return canon.AppendList(canon.For("checkpoints"), checkpoints, appendPointer)
}

// DecodeCheckpoints is the inverse of EncodeCheckpoints.
func DecodeCheckpoints(data []byte) ([]wire.Pointer, error) {
	in := canon.Read("checkpoints", data)
	checkpoints := canon.ReadList(in, wire.MaxShards, readPointer)
	return checkpoints, in.End()
}

func appendPointer(b canon.Bytes, p wire.Pointer) canon.Bytes { return b.Int64(p.Height).Hash(p.Hash) }

func readPointer(in *canon.Reader) wire.Pointer {
	return wire.Pointer{Height: in.Int64(), Hash: in.Hash()}
}

func readAddress(in *canon.Reader) (address crypto.Address) {
	in.Fixed(address[:])
	return address
}
