package canon

import (
	"errors"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"github.com/shardmint/shardmint/crypto"
)

// record has a field of every kind.
type record struct {
	small  uint32
	large  uint64
	signed int64
	time   time.Time
	hash   crypto.Hash
	fixed  [2]byte
	sized  []byte
	text   string
	flags  []bool
}

func sample() record {
	return record{1, 2, -2, time.Unix(0, 258).UTC(), crypto.Hash{9}, [2]byte{7, 8}, []byte("ab"), "c", []bool{true, false}}
}

func (v record) encode() Bytes {
	b := For("test").Uint32(v.small).Uint64(v.large).Int64(v.signed).Time(v.time).Hash(v.hash).Fixed(v.fixed[:]).Sized(v.sized).Text(v.text)
	return AppendList(b, v.flags, Bytes.Bool)
}

func decode(data []byte) (record, error) {
	r := Read("test", data)
	v := record{small: r.Uint32(), large: r.Uint64(), signed: r.Int64(), time: r.Time(), hash: r.Hash()}
	r.Fixed(v.fixed[:])
	v.sized, v.text, v.flags = r.Sized(), string(r.Sized()), ReadList(r, 3, (*Reader).Bool)
	return v, r.End()
}

func TestGoldenEncoding(t *testing.T) {
	golden := "shardmint/test\x00" + "\x00\x00\x00\x01" + "\x00\x00\x00\x00\x00\x00\x00\x02" +
		"\xff\xff\xff\xff\xff\xff\xff\xfe" + "\x00\x00\x00\x00\x00\x00\x01\x02" + "\x09" + string(make([]byte, 31)) +
		"\x07\x08" + "\x00\x00\x00\x02ab" + "\x00\x00\x00\x01c" + "\x00\x00\x00\x02\x01\x00"
	require.Equal(t, golden, string(sample().encode()))
	require.Equal(t, crypto.Sum([]byte(golden)), sample().encode().Sum())
	decoded, err := decode([]byte(golden))
	require.NoError(t, err)
	require.Equal(t, sample(), decoded)
}

func TestReaderNamesEachFault(t *testing.T) {
	data := sample().encode()
	for n := len(For("test")); n < len(data); n++ {
		_, err := decode(data[:n])
		require.ErrorContains(t, err, "cut short", "%d bytes", n)
	}
	long := sample()
	long.flags = make([]bool, 4)
	for fault, bad := range map[string]Bytes{
		"does not begin as test does": For("tester"),
		"4 bytes are left over":       sample().encode().Uint32(0),
		"neither 0 nor 1":             append(sample().encode()[:len(data)-1], 2),
		"4 items; the limit is 3":     long.encode(),
	} {
		_, err := decode(bad)
		require.ErrorContains(t, err, fault)
	}
}

func TestReaderKeepsTheFirstFaultAndThenYieldsZeros(t *testing.T) {
	r, first := Read("test", For("test").Uint32(1).Uint32(2)), errors.New("first")
	r.Fail(nil)
	require.EqualValues(t, 1, r.Uint32())
	r.Fail(first)
	r.Fail(errors.New("second"))
	require.Zero(t, r.Uint32())
	require.Equal(t, first, r.End())
}

func TestClaimedLengthAllocatesNothing(t *testing.T) {
	r := Read("test", For("test").Uint32(1<<30))
	require.LessOrEqual(t, cap(ReadList(r, 1<<30, (*Reader).Hash)), 1)
	require.Error(t, r.End())
}

func FuzzEachValueHasOneEncoding(f *testing.F) {
	f.Add([]byte(sample().encode()))
	f.Add([]byte(For("test")))
	f.Fuzz(func(t *testing.T, data []byte) {
		if v, err := decode(data); err == nil {
			require.Equal(t, data, []byte(v.encode()))
		}
	})
}
