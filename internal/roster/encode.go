package roster

import (
	"errors"
	"maps"
	"math"
	"slices"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/internal/canon"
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
	b = appendMap(b, r.bindings, func(b canon.Bytes, key crypto.BLSPublicKey) canon.Bytes { return b.Fixed(key[:]) })
	b = appendMap(b.Sized(r.Registry.Encode()).Sized(r.frozen.Encode()).Sized(r.Plan.Encode()), r.former, canon.Bytes.Int64)
	b = canon.AppendList(b, r.releases, func(b canon.Bytes, r release) canon.Bytes { return b.Fixed(r.miner[:]).Int64(r.since) })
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
		bindings: readMap(in, readBLSKey),
		Registry: readPart(in, DecodeRegistry), frozen: readPart(in, DecodeRegistry),
	}
	if plan := in.Sized(); plan != nil {
		var err error
		r.Plan, err = DecodePlan(plan)
		in.Fail(err)
	}
	r.former = readMap(in, (*canon.Reader).Int64)
	r.releases = canon.ReadList(in, unbounded, func(in *canon.Reader) release { return release{readAddress(in), in.Int64()} })
	r.offences = canon.ReadList(in, unbounded, func(in *canon.Reader) offence { return offence{readKey(in), in.Uint32(), in.Int64()} })
	r.periods = canon.ReadList(in, unbounded, func(in *canon.Reader) period { return period{in.Time(), readHeights(in)} })
	r.expired = readHeights(in)
	if err := in.End(); err != nil {
		return nil, err
	}
	r.seal()
	return r, nil
}

// Encode returns the state as it is stored and hashed. It names the record by its hash.
func (s State) Encode() []byte {
	return appendPointer(canon.For("roster").Hash(s.hash), s.Anchor).Sized(EncodeCheckpoints(s.Checkpoints)).Time(s.period).Time(s.now)
}

// DecodeState is the inverse of State.Encode.
func DecodeState(data []byte, record *Record) (State, error) {
	in := canon.Read("roster", data)
	if in.Hash() != record.hash {
		in.Fail(errors.New("the roster's record is not the one that it names"))
	}
	s := State{record, readPointer(in), readPart(in, DecodeCheckpoints), in.Time(), in.Time()}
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

func appendMap[V any](b canon.Bytes, m map[crypto.PublicKey]V, appendValue func(canon.Bytes, V) canon.Bytes) canon.Bytes {
	return canon.AppendList(b, slices.SortedFunc(maps.Keys(m), compareKeys), func(b canon.Bytes, key crypto.PublicKey) canon.Bytes {
		return appendValue(appendKey(b, key), m[key])
	})
}

func readMap[V any](in *canon.Reader, readValue func(*canon.Reader) V) map[crypto.PublicKey]V {
	m := map[crypto.PublicKey]V{}
	canon.ReadList(in, unbounded, func(in *canon.Reader) struct{} {
		key := readKey(in)
		m[key] = readValue(in)
		return struct{}{}
	})
	return m
}
