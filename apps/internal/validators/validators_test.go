package validators

import (
	"testing"

	"github.com/stretchr/testify/require"
)

func TestAFullSetTakesChangesButNoNewcomer(t *testing.T) {
	set := Set{}
	for i := range maxCommittee {
		set.Put(Key{byte(i), byte(i >> 8)}, 1)
	}
	newcomer := Key{31: 1}
	require.ErrorContains(t, set.Check(newcomer, 1, 1), "limit")
	require.NoError(t, set.Check(newcomer, 1, 2))
	require.NoError(t, set.Check(Key{}, MaxTotalPower-maxCommittee+1, 1))
	require.ErrorContains(t, set.Check(Key{}, MaxTotalPower-maxCommittee+2, 1), "total power")
}

func FuzzDecode(f *testing.F) {
	f.Add(Set{{1}: 5, {2}: 7}.Append(nil))
	f.Fuzz(func(t *testing.T, b []byte) {
		if set, err := Decode(b); err == nil {
			again, err := Decode(set.Append(nil))
			require.NoError(t, err)
			require.Equal(t, set, again)
		}
	})
}
