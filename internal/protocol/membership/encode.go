package membership

import (
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/base/canon"
	"github.com/shardmint/shardmint/wire"
)

// unbounded is the limit of lists that only a certified hash bounds.
const unbounded = math.MaxInt32

func (r *Record) seal() {
	r.hash = crypto.Sum(r.Encode())
	r.registryHash = crypto.Sum(r.Registry.Encode())
}

// Hash is the hash of the record's encoding.
func (r *Record) Hash() crypto.Hash { return r.hash }

// Encode returns the record as it is stored and hashed.
func (r *Record) Encode() []byte {
	b := appendCommittee(appendCommittee(appendCommittee(canon.For("roster record"), r.Last), r.Current), r.Next)
	b = canon.AppendList(appendSeats(b.Hash(r.PlanHash), r.Planned), r.Sitting, appendKey)
	b = canon.AppendList(b, slices.SortedFunc(maps.Keys(r.bindings), compareKeys), func(b canon.Bytes, miner crypto.PublicKey) canon.Bytes {
		key := r.bindings[miner]
		return appendKey(b, miner).Fixed(key[:])
	})
	b = b.Sized(r.Registry.Encode()).Sized(r.frozen.Encode()).Sized(r.Plan.Encode())
	b = canon.AppendList(b, r.former, func(b canon.Bytes, f formerMiner) canon.Bytes {
		return appendKey(b, f.key).Int64(f.power).Int64(f.released)
	})
	b = canon.AppendList(b, r.releases, func(b canon.Bytes, r releaseRequest) canon.Bytes { return b.Fixed(r.miner[:]).Int64(r.since) })
	b = canon.AppendList(b, r.offences, func(b canon.Bytes, o offence) canon.Bytes {
		return appendKey(b, o.miner).Uint32(o.shard).Int64(o.height)
	})
	b = canon.AppendList(b, r.periods, func(b canon.Bytes, p period) canon.Bytes { return appendHeights(b.Time(p.end), p.heights) })
	return appendHeights(b, r.expired)
}

// DecodeRecord is the inverse of Record.Encode.
func DecodeRecord(data []byte) (*Record, error) {
	in := canon.Read("roster record", data)
	r := &Record{
		Last: readCommittee(in), Current: readCommittee(in), Next: readCommittee(in),
		PlanHash: in.Hash(), Planned: readSeats(in, MaxMiners), Sitting: canon.ReadList(in, MaxMiners, readKey),
		bindings: readBindings(in),
		Registry: readPart(in, DecodeRegistry), frozen: readPart(in, DecodeRegistry),
	}
	if plan := in.Sized(); plan != nil {
		var err error
		r.Plan, err = DecodePlan(plan)
		in.Fail(err)
	}
	r.former = canon.ReadList(in, MaxMiners, func(in *canon.Reader) formerMiner { return formerMiner{readKey(in), in.Int64(), in.Int64()} })
	r.releases = canon.ReadList(in, unbounded, func(in *canon.Reader) releaseRequest { return releaseRequest{readAddress(in), in.Int64()} })
	r.offences = canon.ReadList(in, unbounded, func(in *canon.Reader) offence { return offence{readKey(in), in.Uint32(), in.Int64()} })
	r.periods = canon.ReadList(in, unbounded, func(in *canon.Reader) period { return period{in.Time(), readHeights(in)} })
	r.expired = readHeights(in)
	if err := in.End(); err != nil {
		return nil, err
	}
	r.seal()
	if r.hash != crypto.Sum(data) || !r.wellFormed() {
		return nil, errors.New("the membership record is not one that blocks can lead to")
	}
	return r, nil
}

// wellFormed reports whether the lists that are indexed together fit each other.
func (r *Record) wellFormed() bool {
	shards := len(r.expired)
	return len(r.Sitting) == len(r.Planned) &&
		(r.Plan == nil || len(r.Plan.Seats) == shards && len(r.Plan.Seats[0]) == len(r.Planned) && len(r.frozen) > 0) &&
		(r.Plan != nil || len(r.Registry) == 0 || len(r.Registry) == len(r.Planned)) &&
		!slices.ContainsFunc(r.offences, func(o offence) bool { return int(o.shard) >= shards }) &&
		!slices.ContainsFunc(r.periods, func(p period) bool { return len(p.heights) != shards })
}

// Encode returns the state as it is stored and hashed. It names the record by its hash.
func (s State) Encode() []byte {
	return appendPointer(canon.For("roster").Hash(s.hash), s.Anchor).Sized(EncodeCheckpoints(s.Checkpoints)).Time(s.period).Time(s.now)
}

// DecodeState is the inverse of State.Encode.
func DecodeState(data []byte, record *Record) (State, error) {
	in := canon.Read("roster", data)
	if in.Hash() != record.hash {
		in.Fail(errors.New("the membership record is not the one that it names"))
	}
	s := State{record, readPointer(in), readPart(in, DecodeCheckpoints), in.Time(), in.Time()}
	if len(s.Checkpoints) != len(record.expired) {
		in.Fail(errors.New("the membership does not have one checkpoint a shard"))
	}
	return s, in.End()
}

func readPart[T any](in *canon.Reader, decode func([]byte) (T, error)) T {
	part, err := decode(in.Sized())
	in.Fail(err)
	return part
}

func appendCommittee(b canon.Bytes, c *wire.Committee) canon.Bytes {
	return canon.AppendList(b, c.Members(), func(b canon.Bytes, m wire.Member) canon.Bytes {
		return appendKey(b, m.Key).Fixed(m.BLSKey[:]).Int64(m.Weight)
	})
}

func readCommittee(in *canon.Reader) *wire.Committee {
	committee, err := wire.NewCommittee(canon.ReadList(in, wire.MaxMembers, func(in *canon.Reader) wire.Member {
		return wire.Member{Key: readKey(in), BLSKey: readBLSKey(in), Weight: in.Int64()}
	}))
	in.Fail(err)
	return committee
}

func readBLSKey(in *canon.Reader) (key crypto.BLSPublicKey) {
	in.Fixed(key[:])
	return key
}

func appendKey(b canon.Bytes, key crypto.PublicKey) canon.Bytes { return b.Fixed(key[:]) }

func appendHeights(b canon.Bytes, heights []int64) canon.Bytes {
	return canon.AppendList(b, heights, canon.Bytes.Int64)
}

func readHeights(in *canon.Reader) []int64 {
	return canon.ReadList(in, wire.MaxShards, (*canon.Reader).Int64)
}

func readBindings(in *canon.Reader) map[crypto.PublicKey]crypto.BLSPublicKey {
	bindings := map[crypto.PublicKey]crypto.BLSPublicKey{}
	canon.ReadList(in, unbounded, func(in *canon.Reader) struct{} {
		miner := readKey(in)
		bindings[miner] = readBLSKey(in)
		return struct{}{}
	})
	return bindings
}
