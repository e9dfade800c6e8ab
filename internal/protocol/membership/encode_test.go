package membership

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
	"github.com/shardmint/shardmint/wire"
)

// sample returns a state of shard 0 and an intake in which no list is empty.
func sample(t testing.TB) (State, Intake) {
	n := newNetwork(t, setup{shards: 2, size: 4, miners: 9, epoch: 4, age: 16 * time.Second})
	n.run(20)
	m := n.member(1)
	n.evidence = []*wire.Evidence{m.doubleVote(1, 21, 0)}
	n.run(1)
	n.step(0, unstake(m))
	s := n.chains[0].State
	require.Positive(t, min(len(s.former), len(s.releases), len(s.offences), len(s.periods), int(s.expired[1])))
	return s, Intake{
		s.Plan.Excerpt(1), []Announcement{m.announce(Claim{1, 2, 3})}, []Checkpoint{{1, s.Checkpoints[1]}},
		[]OffenceTime{{7, n.now}}, []crypto.Address{m.address},
	}
}

// These hashes are in headers or under signatures. A change to one is a change of format.
func TestEncodingsAndDrawsArePinned(t *testing.T) {
	s, in := sample(t)
	require.Equal(t, map[string]string{
		"announcement": "354F92159BCAE074D05B6D2EA585A4ABAF13093D1A5ADBF7ED8D68B68F223B6E",
		"checkpoints":  "47D2365C7264EF4906F49DF72DA35FBDD3DE7CA101F2DEC08403D044E104BFEB",
		"claim":        "CAEFF8CAC23E53E2B4F695FFD73455D79C4A584FFABF2EA7156C9AA6AAA06948",
		"intake":       "2A45ED9C263E42550B1026D077FD036997969E1109926828F12533E1EDB4C1A1",
		"plan":         "80A98F8555907FBEEB6ADAD39DBD27D979A1E7AEEF8D6EB7F4F60FDF16C93445",
		"record":       "21950C2983B80BCA9310C2B8A6774A0E1D8B4B2E47CE1AFC34DDF0ECFD320812",
		"registry":     "6FF30C2AAA22C2C0D0B02D9EB5053A89F5117B612AF831817002FF4B1A60880B",
		"state":        "2325BBB0A945084DC1320FA15FC6BCD5BE27EA822B67994A252FBD2BE64A56A7",
		"whole plan":   "3FB056C3139DE0962012F698EC4096EB00CF3B4FECFF048F4FAF1D53811DF81C",
	}, map[string]string{
		"state":        crypto.Sum(s.Encode()).String(),
		"record":       s.Hash().String(),
		"registry":     crypto.Sum(s.Registry.Encode()).String(),
		"plan":         s.Plan.Hash().String(),
		"whole plan":   crypto.Sum(s.Plan.Encode()).String(),
		"checkpoints":  crypto.Sum(EncodeCheckpoints(s.Checkpoints)).String(),
		"intake":       crypto.Sum(in.Encode()).String(),
		"claim":        crypto.Sum(Claim{1, 2, 3}.SignBytes("chain")).String(),
		"announcement": crypto.Sum(in.Announcements[0].Encode()).String(),
	})
}

// fuzz checks that a value comes back from its encoding, that no part of one is taken for a whole,
// and that whatever decodes has no other encoding.
func fuzz[T any](f *testing.F, value T, encode func(T) []byte, decode func([]byte) (T, error)) {
	data := encode(value)
	decoded, err := decode(data)
	require.NoError(f, err)
	require.Equal(f, data, encode(decoded))
	for end := 1; end < len(data); end++ {
		_, err = decode(data[:end])
		require.Error(f, err, "cut to %d bytes", end)
	}
	_, err = decode(append(slices.Clone(data), 0))
	require.ErrorContains(f, err, "left over")

	f.Add(data)
	f.Add([]byte{})
	f.Fuzz(func(t *testing.T, data []byte) {
		if decoded, err := decode(data); err == nil {
			require.True(t, bytes.Equal(data, encode(decoded)))
		}
	})
}

func FuzzDecodeRecord(f *testing.F) {
	s, _ := sample(f)
	fuzz(f, s.Record, (*Record).Encode, DecodeRecord)
}

func FuzzDecodeState(f *testing.F) {
	s, _ := sample(f)
	fuzz(f, s, State.Encode, func(data []byte) (State, error) { return DecodeState(data, s.Record) })
}

func FuzzDecodeRegistry(f *testing.F) { fuzz(f, registryOf(1, 2, 3), Registry.Encode, DecodeRegistry) }

func FuzzDecodePlan(f *testing.F) {
	fuzz(f, firstPlan(registryOf(1, 2, 4), 2, 2, seedOf(0)), (*Plan).Encode, DecodePlan)
}

func FuzzDecodeCheckpoints(f *testing.F) {
	fuzz(f, []wire.Pointer{{}, {Height: 5, Hash: seedOf(0)}}, EncodeCheckpoints, DecodeCheckpoints)
}

func FuzzDecodeIntake(f *testing.F) {
	_, in := sample(f)
	fuzz(f, in, Intake.Encode, DecodeIntake)
}

func FuzzDecodeAnnouncement(f *testing.F) {
	_, in := sample(f)
	fuzz(f, in.Announcements[0], Announcement.Encode, DecodeAnnouncement)
}

func TestNoFieldIsLostInEncoding(t *testing.T) {
	s, in := sample(t)
	decoded, err := DecodeIntake(in.Encode())
	require.NoError(t, err)
	require.Equal(t, in, decoded)

	restored := restore(t, s)
	require.Equal(t, [][]wire.Member{s.Last.Members(), s.Current.Members(), s.Next.Members()},
		[][]wire.Member{restored.Last.Members(), restored.Current.Members(), restored.Next.Members()})
	restored.Last, restored.Current, restored.Next = s.Last, s.Current, s.Next // They hold functions, which never compare equal.
	require.Equal(t, s, restored)
}

func TestARecordThatWouldBreakTheRulesIsRefused(t *testing.T) {
	s, _ := sample(t)
	for name, spoil := range map[string]func(*Record){
		"a seat without a holder":   func(r *Record) { r.Sitting = r.Sitting[1:] },
		"a plan of fewer shards":    func(r *Record) { r.Plan = &Plan{Seats: r.Plan.Seats[:1]} },
		"committees of two sizes":   func(r *Record) { r.Plan = &Plan{Seats: [][]Seat{r.Planned, r.Planned[1:]}} },
		"no plan":                   func(r *Record) { r.Plan = nil },
		"nobody to draw":            func(r *Record) { r.frozen = nil },
		"a miner twice":             func(r *Record) { r.Registry = slices.Repeat(r.Registry[:1], 2) },
		"a miner without power":     func(r *Record) { r.Registry = registryOf(0) },
		"an offence in no shard":    func(r *Record) { r.offences = []offence{{shard: 2}} },
		"a period without its ends": func(r *Record) { r.periods = []period{{}} },
	} {
		r := *s.Record
		spoil(&r)
		_, err := DecodeRecord(r.Encode())
		require.Error(t, err, name)
	}

	other := newNetwork(t, setup{shards: 1, miners: 1}).chains[0].Record
	_, err := DecodeState(s.Encode(), other)
	require.ErrorContains(t, err, "not the one that it names")
	s.Checkpoints = nil
	_, err = DecodeState(s.Encode(), s.Record)
	require.ErrorContains(t, err, "one checkpoint a shard")
}
